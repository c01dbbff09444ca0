"""The spectrum analyzer's survey of the harmonics at the output."""

import math

from ampm_bluesky.analysis.causes.harmonics import ORDERS
from ampm_bluesky.contract.points import Point
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.errors import AmpmError
from ampm_bluesky.plans.runner.control import Control
from ampm_bluesky.plans.runner.messages import Plan

SIDEBAND_LEVEL_DBM = -10.0  # the reference level while the carrier is off
_USUAL_TOP_DBM, _TOP_DBM = 20.0, 30.0


def analyzer_line(control: Control, order: int, sideband: int, level_dbm: float) -> Moves:
    """The analyzer's settings for a harmonic of the carrier, or a sideband (±1) of that."""
    analyzer, tone = control.bench.analyzer, control.settings.tone_frequency
    return {
        analyzer.frequency: order * control.carrier_frequency + sideband * tone,
        # The filter's skirt must keep the wanted sideband out of the LO's reading.
        analyzer.bandwidth: 30.0 if tone >= 1e3 else 3.0,
        analyzer.reference_level: level_dbm,
    }


def _read_orders(control: Control, step: str, sideband: int, level_dbm: float) -> Plan[list[Point]]:
    """As far up as the analyzer reaches. The estimator accounts for what is missing."""
    analyzer, points = control.bench.analyzer, []
    for order in ORDERS:
        moves = analyzer_line(control, order, sideband, level_dbm)
        try:
            yield from control.set({analyzer.frequency: moves[analyzer.frequency]})
        except AmpmError:
            break
        points.append((yield from control.read(analyzer, step, moves)))
    return points


def survey_output(control: Control) -> Plan[list[Point]]:
    """The good readings. It begins with one arm driven and the path through, and ends path off."""
    bench, analyzer = control.bench, control.bench.analyzer
    # Well above the carrier, so that the analyzer's own mixer makes no harmonics of it.
    level = min(math.ceil(control.carrier_power) + 10.0, _USUAL_TOP_DBM)
    yield from control.set(analyzer_line(control, 1, 0, level))
    carrier = yield from control.attempt(analyzer, "range")
    if carrier["analyzer_status"] != "ok":
        level = _TOP_DBM  # a DUT with gain
        carrier = yield from control.read(analyzer, "range", analyzer_line(control, 1, 0, level))
    harmonics = yield from _read_orders(control, "harmonic", 0, level)
    yield from control.set({bench.path.route: "off"})
    arm = yield from control.read(analyzer, "arm", analyzer_line(control, 1, 1, SIDEBAND_LEVEL_DBM))
    products = yield from _read_orders(control, "product", 1, SIDEBAND_LEVEL_DBM)
    return [carrier, *harmonics, arm, *products]
