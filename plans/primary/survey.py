"""The spectrum analyzer's survey of the harmonics at the output."""

import math

from ampm_bluesky.analysis.causes.harmonics import ORDERS
from ampm_bluesky.errors import AmpmError
from ampm_bluesky.plans.runner.stage import Moves, Plan, Stage

SIDEBAND_LEVEL_DBM = -10.0  # the reference level while the carrier is off
_USUAL_TOP_DBM, _TOP_DBM = 20.0, 30.0


def tuning(stage: Stage, order: int, sideband: int, level_dbm: float) -> Moves:
    """The analyzer's settings for a harmonic of the carrier, or a sideband (±1) of that."""
    analyzer, tone = stage.bench.analyzer, stage.settings.tone_frequency
    return {
        analyzer.frequency: order * stage.carrier_frequency + sideband * tone,
        # The filter's skirt must keep the wanted sideband out of the LO's reading.
        analyzer.bandwidth: 30.0 if tone >= 1e3 else 3.0,
        analyzer.reference_level: level_dbm,
    }


def _read_orders(stage: Stage, step: str, sideband: int, level_dbm: float) -> Plan[None]:
    """As far up as the analyzer reaches. The estimator accounts for what is missing."""
    analyzer = stage.bench.analyzer
    for order in ORDERS:
        moves = tuning(stage, order, sideband, level_dbm)
        try:
            yield from stage.set({analyzer.frequency: moves[analyzer.frequency]})
        except AmpmError:
            return
        yield from stage.read(analyzer, step, moves)


def survey_output(stage: Stage) -> Plan[None]:
    """With one arm driven and the path through. It ends with the path off."""
    bench, analyzer = stage.bench, stage.bench.analyzer
    # Well above the carrier, so that the analyzer's own mixer makes no harmonics of it.
    level = min(math.ceil(stage.callback.ours["carrier_power"]) + 10.0, _USUAL_TOP_DBM)
    yield from stage.set(tuning(stage, 1, 0, level))
    if (yield from stage.attempt(analyzer, "range"))["analyzer_status"] != "ok":
        level = _TOP_DBM  # a DUT with gain
        yield from stage.read(analyzer, "range", tuning(stage, 1, 0, level))
    yield from _read_orders(stage, "harmonic", 0, level)
    yield from stage.set({bench.path.route: "off"})
    yield from stage.read(analyzer, "arm", tuning(stage, 1, 1, SIDEBAND_LEVEL_DBM))
    yield from _read_orders(stage, "product", 1, SIDEBAND_LEVEL_DBM)
