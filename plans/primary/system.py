"""The stage that calibrates a phase and amplitude noise measurement system."""

from collections.abc import Iterable

import numpy as np

from ampm_bluesky.analysis.primary.system import SystemCallback
from ampm_bluesky.analysis.results.primary import SystemResult
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.rack import by_receiver
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.plans.primary.monitor import monitor_uses, read_monitor, read_pickup
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata, run_stage
from ampm_bluesky.plans.runner.stage import AXES, Stage

_SAMPLES = 2**14
_DEEPER = 2.0  # times the working level
_HEADROOM = 0.9  # of the top of the linearity sweep


def system_uses(bench: Bench) -> tuple[str, ...]:
    return ("digitizer", *monitor_uses(bench), "selector_a", "selector_b")


def _prove_selector(stage: Stage) -> Plan[None]:
    """Record AM on the power detector, to show that channel B does not stay on one output."""
    bench = stage.bench
    if bench.selector_b.manual:
        return
    diode: Moves = {
        bench.selector_a.route: "power_detector",
        bench.selector_b.route: "power_detector",
    }
    yield from stage.read(bench.digitizer, "purity", diode, stage.tone(stage.modulation(), 1, 0))


def _read_deeper(stage: Stage) -> Plan[None]:
    """AM and PM at a higher level, which shows the error of a converter's uneven steps."""
    if "linearity" not in stage.callback.upstream:
        return
    frame, linearity = stage.modulation(), stage.callback.upstream["linearity"]
    corrected = np.abs([frame.drive(frame.working, 0), frame.drive(0, frame.working)]).max()
    level = min(_DEEPER, _HEADROOM * linearity.arm_i.top / corrected)
    # A tone that fills the range spans many steps, and needs no such check.
    points = stage.callback.points("digitizer", "response")
    records = [record for p in points for record in (p["digitizer_a"], p["digitizer_b"])]
    peak = max(abs(np.mean(record)) + level * np.ptp(record) / 2 for record in records)
    if level >= 1.5 and peak < stage.bench.digitizer.full_scale.last_readback:
        for x, y in ((level, 0), (0, level)):
            yield from stage.read(stage.bench.digitizer, "deep", stage.tone(frame, x, y))


def read_system(
    stage: Stage, axes: Iterable[tuple[int, int]], thorough: bool = False
) -> Plan[None]:
    """Record the system's two outputs for these drives, then the monitor, and then the pick-up."""
    bench, frame = stage.bench, stage.modulation()
    outputs: Moves = {bench.selector_a.route: "system_pm", bench.selector_b.route: "system_am"}
    yield from stage.start_modulator("through", outputs | stage.tone(frame, 1, 0))
    rate = (yield from stage.sample_for_tone()) if by_receiver(bench) else stage.tone_sample_rate
    yield from stage.range_digitizer(rate, _SAMPLES)
    timing = (bench.digitizer.sample_rate, bench.digitizer.samples, bench.digitizer.full_scale)
    outputs |= {signal: stage.asked[signal] for signal in timing}  # the monitor may change them
    for x, y in axes:
        yield from stage.read(bench.digitizer, "response", stage.tone(frame, x, y))
    if thorough:
        yield from _read_deeper(stage)
    yield from read_monitor(stage, purity=True)
    if thorough:
        yield from _prove_selector(stage)
    axes = AXES[:3] if by_receiver(bench) else AXES
    yield from read_pickup(stage, bench.digitizer, [outputs | stage.tone(frame, *a) for a in axes])


@queueable
def calibrate_system(bench: Bench, *, md: Metadata = None) -> Plan[SystemResult]:
    """Measure k_φ, k_α and the AM rejection of the system, through its own digitizer.

    Parameters
    ----------
    bench : Bench
        The bench, with the depth calibrated.
    md : dict, optional
        Metadata for the run.
    """
    _ = bench.calibration.get().depth  # refuses an uncalibrated modulator before anything moves

    def body(stage: Stage) -> Plan[None]:
        if by_receiver(bench):  # a sound card's converter needs no deeper tone
            return (yield from read_system(stage, AXES))
        yield from read_system(stage, (*AXES, *reversed(AXES)), thorough=True)
        yield from stage.read_carrier_level()

    return (
        yield from run_stage(
            bench,
            SystemCallback,
            body,
            plan_name="calibrate_system",
            uses=system_uses(bench),
            md=md,
        )
    )
