"""What the RF switches do besides switching: they pull the signal, leak, and do not repeat.

Each state of a switch has a reflection of its own. With the load's, that changes how the carrier
and the modulation reach the output.
"""

import math

from GTC.lib import UncertainReal

from ampm_bluesky.analysis.causes.harmonics import harmonic_error
from ampm_bluesky.analysis.checks import Change
from ampm_bluesky.analysis.results.causes import Harmonic, Pull
from ampm_bluesky.analysis.settings import Settings
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.theory import iq
from ampm_bluesky.uncertainty.basis import MEASURED
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import NEPER_PER_DB, amplitude_ratio

RELAY_PHASE = "switches' repeatability, phase"
_NOTABLE_PULL = 0.05  # more than two reflections of VSWR 1.35 can give
_LARGEST_PULL = 0.1
_BEHIND_COUPLER = 0.25  # the modulator switch's reflection passes the coupled arm twice


def unread_pull(settings: Settings, share: float = 1.0) -> Pull:
    """The product of two reflections."""
    size = share * ((settings.vswr - 1) / (settings.vswr + 1)) ** 2
    return Pull(size, size, settings.origin("vswr"))


def judge_pull(callback: Estimator, switch: str, size: float, noise: float = 0.0) -> None:
    """Name a switch that reflects. What passes here is in the budget."""
    found = f"The {switch} is reflective: moving it changes the signal by {abs(size):.1%}."
    remedy = (
        "Use a terminated (absorptive) switch, or put 50 Ω on the open port. A pad or an isolation "
        "amplifier between the switch and the coupler helps too."
    )
    if Change(size, noise).beyond(_LARGEST_PULL):
        raise MeasurementError(found, remedy)
    if Change(size, noise).beyond(_NOTABLE_PULL):
        callback.warn(Code.REFLECTIVE_SWITCH, f"{found} The results allow for that. {remedy}")


def carrier_pull(callback: Estimator) -> Pull:
    """The carrier, as dc at the I-Q detector, with the modulator switched in against out."""
    if not (points := callback.points("voltmeter", "pull")):
        return unread_pull(callback.settings, _BEHIND_COUPLER)
    detector = callback.upstream["detector"]
    volts = {(p["injection_route"], p["selector_route"]): p["voltmeter_voltage"] for p in points}

    def carrier(state: str) -> complex:
        in_phase = volts[state, "detector_i"] - detector.offset_i.value
        quadrature = volts[state, "detector_q"] - detector.offset_q.value
        return complex(*iq.apply(detector.matrix(), (in_phase, quadrature)))

    if abs(carrier("off")) < 1e-4:
        raise MeasurementError(
            "The voltmeter sees no carrier at the I-Q detector.",
            "Check the carrier path switch, and that the detector's outputs are dc-coupled.",
        )
    change = carrier("on") / carrier("off") - 1
    # The carrier compresses the detector's arms unequally, which mixes the two parts a little.
    mixed = 0.1 * abs(change)
    return Pull(math.hypot(change.real, mixed), math.hypot(change.imag, mixed), MEASURED)


def switch_leak(callback: Estimator) -> float:
    """The share of the modulation that passes its open switch, and is taken for pick-up."""
    if not (leak := callback.points("analyzer", "isolation")):
        return 0.0
    wanted = callback.points("analyzer", "arm")
    return amplitude_ratio(leak[-1]["analyzer_power"] - wanted[-1]["analyzer_power"])


def relay_range(settings: Settings) -> float:
    """The largest relative change of amplitude between two closures."""
    return math.expm1(2 * NEPER_PER_DB * settings.relay_repeatability_db)


def relay_u(settings: Settings) -> float:
    """The relative u of one closure's amplitude against another's, each being rectangular."""
    return math.sqrt(2 / 3) * NEPER_PER_DB * settings.relay_repeatability_db


def relay_phase_u(settings: Settings) -> float:
    """Likewise of θ, in rad, which the modulator switch and the path switch both turn."""
    return math.sqrt(4 / 3) * math.radians(settings.relay_repeatability_deg)


def relay_phase_error(settings: Settings, ledger: Ledger) -> UncertainReal:
    origin = settings.origin("relay_repeatability_deg")
    return ledger.error(RELAY_PHASE, relay_phase_u(settings), origin)


def leak_u(isolation_db: float) -> float:
    """The u of one part of a leak of unknown phase."""
    return amplitude_ratio(-isolation_db) / math.sqrt(2)


def mixer_stray(callback: Estimator, ledger: Ledger, part: str) -> UncertainReal:
    """The "gain" or the "phase" by which a mixer sees the modulator otherwise than a DUT's noise.

    The modulation leaks into its reference arm, and brings products at n·f₀.
    """
    settings, harmonics = callback.settings, callback.upstream["modulator"].harmonics
    u, origin = leak_u(settings.reference_isolation_db), settings.origin("reference_isolation_db")
    leak = ledger.systematic(f"modulation in the reference arm, {part}", u, origin)
    return leak + harmonic_error(ledger, harmonics, f"mixer's {part}", Harmonic.of_mixer)
