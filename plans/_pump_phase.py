"""The stage that finds the phase θ of the modulator's pump."""

from typing import Any

from bluesky.protocols import Readable

from ampm_bluesky.analysis._pump_phase import PumpPhaseCallback
from ampm_bluesky.plans._skeleton import Metadata, run_stage
from ampm_bluesky.plans._stage import Plan, Stage

_AROUND_NULL = ((1, 0), (0, 1), (0, -1), (0, -1), (0, 1), (-1, 0), (0, 1), (0, -1), (1, 0))


def calibrate_pump_phase(bench: Readable, *, md: Metadata = None) -> Plan[Any]:
    """Find θ, at which the power detector sees no AM in the modulator's PM.

    Parameters
    ----------
    bench : Bench
        The bench, with the modulator calibrated.
    md : dict, optional
        Metadata for the run.
    """

    def body(stage: Stage) -> Plan[None]:
        bench, callback, frame = stage.bench, stage.callback, stage.modulation(theta=0)
        meter = bench.power_meter
        yield from stage.set(
            {
                bench.selector.route: "power_detector",
                bench.preamp.route: "bypassed",
                meter.frequency: stage.carrier_frequency,
            }
        )
        yield from stage.start_modulator("through", stage.tone(frame, 1, 0))
        yield from stage.range_lockin("search", stage.tone(frame, 1, 0), stage.tone(frame, 0, 1))

        frame = stage.modulation(callback.axis())
        # Unequal compression of the arms turns the vector, so search again near the null.
        for x, y in ((1, 0), (0, 1)):
            yield from stage.read(bench.lockin, "search", stage.tone(frame, x, y))
        for sign in (1, -1, -1, 1):
            yield from stage.read(meter, "sign", stage.dc_step(frame, sign, 0))

        frame = stage.modulation(callback.coarse())
        for x, y in _AROUND_NULL:
            yield from stage.read(bench.lockin, "null", stage.tone(frame, x, y))
        frame = stage.modulation(callback.result().theta.value)
        yield from stage.read(bench.lockin, "check", stage.tone(frame, 0, 1))

    uses = ("lockin", "power_meter", "preamp", "selector", "reference")
    return (
        yield from run_stage(
            bench, PumpPhaseCallback, body, plan_name="calibrate_pump_phase", uses=uses, md=md
        )
    )
