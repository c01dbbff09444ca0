"""The stage that finds the phase θ of the modulator's pump."""

from ampm_bluesky.analysis.causes.switches import carrier_pull
from ampm_bluesky.analysis.primary.pump_phase import PumpPhaseCallback
from ampm_bluesky.analysis.readings import PORTS
from ampm_bluesky.analysis.receiver.pump_phase import ReceiverPumpPhaseCallback
from ampm_bluesky.analysis.results.primary import PumpPhaseResult
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.rack import by_receiver
from ampm_bluesky.plans.primary.monitor import read_pickup
from ampm_bluesky.plans.receiver import readings as by_beat
from ampm_bluesky.plans.receiver.readings import run_by_receiver
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata, run_stage
from ampm_bluesky.plans.runner.stage import Stage

_AROUND_NULL = ((1, 0), (0, 1), (0, -1), (0, -1), (0, 1), (-1, 0), (0, 1), (0, -1), (1, 0))
_SWITCHED_OUT = ((0, 1), (0, -1), (1, 0))
_SURPRISING_PULL = 0.01


def _read_pull(stage: Stage) -> Plan[None]:
    """The carrier at the I-Q detector, with the modulator nulled and switched in, and then out."""
    bench = stage.bench
    yield from stage.set(stage.tone(stage.modulation(theta=0), 0, 0))
    for route, ports in (("on", PORTS), ("off", PORTS[::-1])):
        yield from stage.set({bench.injection.route: route})
        for port in ports:
            yield from stage.read(bench.voltmeter, "pull", {bench.selector.route: port})


@queueable
def calibrate_pump_phase(bench: Bench, *, md: Metadata = None) -> Plan[PumpPhaseResult]:
    """Find θ, at which the power detector sees no AM in the modulator's PM.

    Parameters
    ----------
    bench : Bench
        The bench, with the modulator calibrated.
    md : dict, optional
        Metadata for the run.
    """
    if by_receiver(bench):
        return (
            yield from run_by_receiver(
                bench,
                ReceiverPumpPhaseCallback,
                by_beat.read_pump_phase,
                "calibrate_pump_phase",
                md,
            )
        )

    def body(stage: Stage[PumpPhaseCallback]) -> Plan[None]:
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
        yield from _read_pull(stage)
        pull = carrier_pull(callback)
        if max(pull.amplitude, pull.phase) > _SURPRISING_PULL:
            yield from _read_pull(stage)  # a wild reading must not pass for a reflective switch
        yield from stage.set({bench.selector.route: "power_detector"})
        yield from read_pickup(stage, bench.lockin, [stage.tone(frame, *a) for a in _SWITCHED_OUT])

        frame = stage.modulation(callback.result().theta.value)
        yield from stage.set({bench.injection.route: "on"})
        yield from stage.read(bench.lockin, "check", stage.tone(frame, 0, 1))

    uses = ("lockin", "voltmeter", "power_meter", "preamp", "selector", "reference")
    return (
        yield from run_stage(
            bench, PumpPhaseCallback, body, plan_name="calibrate_pump_phase", uses=uses, md=md
        )
    )
