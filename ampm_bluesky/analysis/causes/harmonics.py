"""Harmonics at the output, as the spectrum analyzer reads them, and the errors that they cause.

A diode follows the peak of the RF waveform. With a harmonic n·f₀ of relative amplitude h, and the
modulator's product there of r times its wanted one, the peak is V₀·P with

    P = 1 + α + h·cos(nφ − β) + r·Re[(α − jφ)·e^(j(nφ − γ))]

The slope of P in φ moves the null by up to n·h and r. Its curvature mixes the PM with the probe,
which moves the probe-tone depth by up to n²·h and n·r. A switching mixer answers to n·f₀ with 1/n
of its gain. An analyzer cannot read the phases β and γ, so each error is U-shaped.
"""

import math
from collections.abc import Callable, Sequence

import GTC
from GTC.lib import UncertainReal

from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.analysis.settings import Settings
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.uncertainty.basis import MEASURED, Origin
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.units import amplitude_db

ORDERS = (2, 3, 4, 5)
_EVEN_SUPPRESSION_DB = 20.0  # of a balanced mixer's product at 2f₀, against that at 3f₀


def harmonic_error(
    ledger: Ledger, harmonics: Sequence[Harmonic], where: str, effect: Callable[[Harmonic], float]
) -> UncertainReal:
    """The error that the harmonics cause in one place: with a term for each basis."""
    total = GTC.constant(0.0)
    for origin in dict.fromkeys(each.origin for each in harmonics):
        amplitude = math.hypot(*(effect(each) for each in harmonics if each.origin == origin))
        orders = " and ".join(f"{each.order}f₀" for each in harmonics if each.origin == origin)
        source = f"harmonics, {where}" if origin == MEASURED else f"unread {orders}, {where}"
        total += ledger.error(source, amplitude / math.sqrt(2), origin)
    return total


def surveyed_harmonics(points: Sequence[Point], carrier_frequency: float) -> dict[int, Harmonic]:
    """By order, from the analyzer's good readings. An order that it cannot reach is left out."""

    def by_order(step: str) -> dict[int, float]:
        return {
            round(point["analyzer_frequency"] / carrier_frequency): point["analyzer_power"]
            for point in points
            if point["step"] == step
        }

    if not (carrier := by_order("range")):  # the reading that found the range
        return {}
    carrier_dbm, sideband_dbm = carrier[1], by_order("arm")[1]
    if carrier_dbm < sideband_dbm + 10:
        raise MeasurementError(
            "The spectrum analyzer sees no carrier with the path switch at through.",
            "Check the carrier path switch, and the DUT's cables.",
        )
    lines, products = by_order("harmonic"), by_order("product")
    return {
        n: Harmonic(n, lines[n] - carrier_dbm, products[n] - sideband_dbm, MEASURED)
        for n in ORDERS
        if n in lines and n in products
    }


def read_harmonics(callback: Estimator) -> tuple[Harmonic, ...]:
    """Every order, from the modulator's stage. The settings stand in where it has no reading."""
    found = surveyed_harmonics(callback.points("analyzer"), callback.ours["carrier_frequency"])
    settings = callback.settings
    check_harmonics(list(found.values()), settings.max_impurity_db)
    origin = settings.origin("harmonics_dbc", "modulator_product_db")
    if 3 not in found and origin.basis == "assumed":
        callback.warn(
            Code.HARMONICS_UNREAD,
            "The harmonics were not read on the spectrum analyzer, so those of a bench with no "
            "low-pass filter are assumed. Calibrate again with an analyzer that reaches 3f₀, or "
            "reprocess with harmonics_dbc and modulator_product_db stated.",
        )
    return _completed(found, settings, origin)


def assumed_harmonics(settings: Settings) -> tuple[Harmonic, ...]:
    """What reaches the system through its low-pass, on a bench with no spectrum analyzer."""
    origin = settings.origin("harmonics_dbc", "modulator_product_db", "system_filter_db")
    return _completed({}, settings, origin, settings.system_filter_db)


def _completed(
    found: dict[int, Harmonic], settings: Settings, origin: Origin, filter_db: float = 0.0
) -> tuple[Harmonic, ...]:
    for n, suppression_db in ((2, _EVEN_SUPPRESSION_DB), (3, 0.0)):
        product_db = settings.modulator_product_db - suppression_db - filter_db
        found.setdefault(n, Harmonic(n, settings.harmonics_dbc - filter_db, product_db, origin))
    for n in ORDERS[2:]:
        # By default as in a square wave, and with no help from the filter.
        lower, fall_db = found[n - 2], settings.higher_harmonics_db
        origin = settings.origin("higher_harmonics_db", *lower.origin.settings)
        found.setdefault(
            n, Harmonic(n, lower.carrier_dbc + fall_db, lower.product_db + fall_db, origin)
        )
    return tuple(found[n] for n in ORDERS)


def check_harmonics(harmonics: Sequence[Harmonic], limit_db: float) -> float:
    """The AM that they could hide in the pure PM, in dB, unless that is above the limit."""
    hidden_db = amplitude_db(math.hypot(*(each.of_null() for each in harmonics)))
    if hidden_db > limit_db:
        worst = max(harmonics, key=Harmonic.of_null)
        raise MeasurementError(
            f"The harmonics at the output are too strong for the power detector: at {worst.order}f₀"
            f" the carrier has {worst.carrier_dbc:.0f} dBc, and the modulator's product is "
            f"{worst.product_db:.0f} dB from its wanted one. They could hide {hidden_db:.0f} dB of "
            f"AM in the pure PM, above the limit of {limit_db:g} dB (max_impurity_db).",
            "Fit a low-pass filter between the coupler and the output splitter, with 40 dB or more "
            "of rejection from 2f₀ up.",
        )
    return hidden_db
