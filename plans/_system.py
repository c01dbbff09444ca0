"""The stage that calibrates a phase and amplitude noise measurement system."""

from typing import Any

from bluesky.protocols import Readable

from ampm_bluesky.analysis._system import SystemCallback
from ampm_bluesky.plans._skeleton import Metadata, run_stage
from ampm_bluesky.plans._stage import AXES, Plan, Stage

SYSTEM_USES = ("digitizer", "power_meter", "preamp", "selector_a", "selector_b")
_SAMPLES = 2**14


def start_system(stage: Stage) -> Plan[None]:
    """Modulate the carrier, and range the digitizer on the system's two outputs."""
    bench = stage.bench
    channels = {bench.selector_a.route: "system_pm", bench.selector_b.route: "system_am"}
    yield from stage.start_modulator("through", channels | stage.tone(stage.modulation(), 1, 0))
    yield from stage.range_digitizer(stage.tone_sample_rate, _SAMPLES)


def read_purity(stage: Stage) -> Plan[None]:
    """Record AM and then PM on the power detector, to show that θ still holds."""
    bench, frame = stage.bench, stage.modulation()
    selectors = [bench.selector_a] + [bench.selector_b] * (not bench.selector_b.manual)
    yield from stage.set({selector.route: "power_detector" for selector in selectors})
    for x, y in ((1, 0), (0, 1)):
        yield from stage.read(bench.digitizer, "purity", stage.tone(frame, x, y))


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
        bench, frame = stage.bench, stage.modulation()
        yield from start_system(stage)
        for x, y in (*AXES, *reversed(AXES)):
            yield from stage.read(bench.digitizer, "response", stage.tone(frame, x, y))
        yield from read_purity(stage)
        yield from stage.read_carrier_level()

    return (
        yield from run_stage(
            bench, SystemCallback, body, plan_name="calibrate_system", uses=SYSTEM_USES, md=md
        )
    )
