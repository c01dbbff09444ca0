"""The stage that calibrates a phase and amplitude noise measurement system."""

from collections.abc import Iterable
from typing import Any

from bluesky.protocols import Readable

from ampm_bluesky.analysis._system import SystemCallback
from ampm_bluesky.plans._skeleton import Metadata, run_stage
from ampm_bluesky.plans._stage import AXES, Plan, Stage
from ampm_bluesky.plans.primary.monitor import MONITOR_USES, read_monitor, read_pickup

SYSTEM_USES = ("digitizer", "power_meter", "preamp", "selector_a", "selector_b", *MONITOR_USES)
_SAMPLES = 2**14


def read_system(stage: Stage, axes: Iterable[tuple[int, int]]) -> Plan[None]:
    """Record the system's two outputs for these drives, and then the pick-up in them.

    The modulator is running, and its monitor has been read since its switch last closed.
    """
    bench, frame = stage.bench, stage.modulation()
    channels = {bench.selector_a.route: "system_pm", bench.selector_b.route: "system_am"}
    yield from stage.set(channels | stage.tone(frame, 1, 0))
    yield from stage.range_digitizer(stage.tone_sample_rate, _SAMPLES)
    for x, y in axes:
        yield from stage.read(bench.digitizer, "response", stage.tone(frame, x, y))
    yield from read_pickup(stage, bench.digitizer, [stage.tone(frame, x, y) for x, y in AXES])


def _prove_selector(stage: Stage) -> Plan[None]:
    """Record AM on the power detector, to show that channel B does not stay on one output."""
    bench = stage.bench
    selectors = [bench.selector_a] + [bench.selector_b] * (not bench.selector_b.manual)
    yield from stage.set({selector.route: "power_detector" for selector in selectors})
    yield from stage.set(stage.tone(stage.modulation(), 1, 0))
    yield from stage.range_digitizer(stage.tone_sample_rate, _SAMPLES)
    yield from stage.read(bench.digitizer, "purity")


def calibrate_system(bench: Readable, *, md: Metadata = None) -> Plan[Any]:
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
        yield from read_monitor(stage, purity=True)
        yield from _prove_selector(stage)
        yield from read_system(stage, (*AXES, *reversed(AXES)))
        yield from stage.read_carrier_level()

    return (
        yield from run_stage(
            bench, SystemCallback, body, plan_name="calibrate_system", uses=SYSTEM_USES, md=md
        )
    )
