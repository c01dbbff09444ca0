"""What reaches the system, and is hidden from a receiver that is the bench's only meter."""

import math

import GTC
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes.harmonics import assumed_harmonics, harmonic_error
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.notices import Code
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import amplitude_db, amplitude_ratio

_FILTERED_CROSS = 0.02  # the most that a diode behind a low-pass answers to PM, against AM


def unseen_by_receiver(
    callback: Estimator, ledger: Ledger, cross: float
) -> tuple[UncertainReal, UncertainReal]:
    """Zeros, as far as is known: the relative error of the system's gains, and a turn in rad.

    LO leakage that is not nulled adds to the carrier without the DUT's noise, and so dilutes it.
    The modulator's products at n·f₀ miss the receiver's lines, but not a system that has no
    low-pass. Its AM detector then answers to PM, by the ratio `cross`, which gives that away.
    """
    settings, notes = callback.settings, callback.upstream["modulator"].receiver
    scale, turn = GTC.constant(0.0), GTC.constant(0.0)
    if notes and not notes.nulled:
        u = amplitude_ratio(settings.lo_leakage_dbc) / math.sqrt(2)
        scale += ledger.systematic("modulator's LO leakage", u, settings.origin("lo_leakage_dbc"))
    if cross > _FILTERED_CROSS and "system_filter_db" not in settings.model_fields_set:
        callback.warn(
            Code.HARMONICS_AT_SYSTEM,
            f"The system's AM detector answers to PM, at {amplitude_db(cross):.0f} dB, as one does "
            "with no low-pass filter. The budget now takes it that there is none. Fit one ahead of "
            "the system, or state system_filter_db.",
        )
        unfiltered = settings.model_copy(update={"system_filter_db": 0.0})
        unfiltered.model_fields_set.discard("system_filter_db")
        harmonics = assumed_harmonics(unfiltered)
        scale += harmonic_error(ledger, harmonics, "gain with no filter", Harmonic.of_diode)
        turn += harmonic_error(ledger, harmonics, "phase with no filter", Harmonic.of_mixer)
    return scale, turn
