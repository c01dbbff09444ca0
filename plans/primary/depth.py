"""The stages that measure the modulation depth."""

from ampm_bluesky.analysis.primary.power_ratio import PowerRatioCallback
from ampm_bluesky.analysis.primary.probe_tone import ProbeToneCallback
from ampm_bluesky.analysis.receiver.depth import HeterodyneCallback
from ampm_bluesky.analysis.results.primary import DepthResult
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.rack import by_receiver
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.errors import InputError
from ampm_bluesky.plans.primary.monitor import MONITOR_USES, read_monitor
from ampm_bluesky.plans.receiver import readings as by_beat
from ampm_bluesky.plans.receiver.tuning import RECEIVER_USES
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata, run_stage
from ampm_bluesky.plans.runner.stage import Stage
from ampm_bluesky.theory.tones import probe_offset

# There and back, so that drift cancels and the path switch moves only twice.
_POWER_STEPS = ("background", "am", "pm", "carrier", "both")
_ATTENUATED = ("carrier", "both")
_DEPTHS = {"am": (1, 0), "pm": (0, 1), "both": (0, 1)}
_VIDEO_BAND = 10e3  # Hz
# (tones by which the beat is raised, sign of the PM). Mirrored, so that drift cancels.
_PROBE_RECORDS = ((0, 1), (1, 1), (1, -1), (0, -1), (0, -1), (1, -1), (1, 1), (0, 1))
_PROBE_SAMPLES = 2**16


def check_probe_band(tone: float) -> None:
    if probe_offset(tone) + tone > _VIDEO_BAND:
        raise InputError(
            f"With a tone of {tone:g} Hz, the probe's lines would lie beyond the "
            f"{_VIDEO_BAND / 1e3:g} kHz within which a power detector is taken to be flat.",
            "Keep tone_frequency under 2.6 kHz, or use the power-ratio depth method alone.",
        )


def _read_monitor(stage: Stage) -> Plan[None]:
    """In a whole calibration the system's stage checks θ. Run alone, this stage must do it."""
    yield from read_monitor(stage, purity="chain" not in stage.callback.ours)


@queueable
def measure_power_ratio(bench: Bench, *, md: Metadata = None) -> Plan[DepthResult]:
    """Measure the depth as the paper does: modulation power over attenuated carrier power.

    Parameters
    ----------
    bench : Bench
        The bench, with the pump phase calibrated.
    md : dict, optional
        Metadata for the run.
    """

    def body(stage: Stage) -> Plan[None]:
        bench, frame, meter = stage.bench, stage.modulation(), stage.bench.power_meter
        yield from stage.read_carrier_level()
        yield from _read_monitor(stage)
        yield from stage.set({bench.path.route: "off"}, {bench.preamp.route: "in"})
        for step in (*_POWER_STEPS, *reversed(_POWER_STEPS)):
            path: Moves = {bench.path.route: "attenuator" if step in _ATTENUATED else "off"}
            yield from stage.read(meter, step, path | stage.tone(frame, *_DEPTHS.get(step, (0, 0))))

    return (
        yield from run_stage(
            bench,
            PowerRatioCallback,
            body,
            plan_name="measure_power_ratio",
            uses=("power_meter", "preamp", *MONITOR_USES),
            md=md,
        )
    )


@queueable
def measure_probe_tone(bench: Bench, *, md: Metadata = None) -> Plan[DepthResult]:
    """Measure the depth from the PM on a weak probe's beat in the power detector.

    This method is an addition to the paper's, and has been tried in simulation only.

    Parameters
    ----------
    bench : Bench
        The bench, with the pump phase calibrated.
    md : dict, optional
        Metadata for the run.
    """
    check_probe_band(bench.settings.get().tone_frequency)

    def body(stage: Stage) -> Plan[None]:
        bench, settings, frame = stage.bench, stage.settings, stage.modulation()
        beat = probe_offset(settings.tone_frequency)
        yield from stage.read_carrier_level()
        yield from _read_monitor(stage)
        yield from stage.set(
            stage.offset_tone(beat, settings.probe_db) | stage.tone(frame, 0, 1),
            {
                bench.synthesizer.output: "on",
                bench.selector_a.route: "power_detector",
                bench.selector_b.route: "power_detector",
            },
        )
        yield from stage.range_digitizer(stage.tone_sample_rate, _PROBE_SAMPLES)
        yield from stage.narrow_digitizer()
        for raised, sign in _PROBE_RECORDS:
            probe = stage.offset_tone(beat + raised * settings.tone_frequency, settings.probe_db)
            yield from stage.read(bench.digitizer, "probe", probe | stage.tone(frame, 0, sign))

    uses = ["digitizer", "synthesizer", "power_meter", "preamp", "selector_a", "selector_b"]
    uses += MONITOR_USES
    return (
        yield from run_stage(
            bench, ProbeToneCallback, body, plan_name="measure_probe_tone", uses=uses, md=md
        )
    )


@queueable
def measure_heterodyne(bench: Bench, *, md: Metadata = None) -> Plan[DepthResult]:
    """Measure the depth as a ratio of lines in the heterodyne receiver.

    This method is an addition to the paper's, and has been tried in simulation only.

    Parameters
    ----------
    bench : Bench
        The bench, with a receiver, and with the pump phase calibrated.
    md : dict, optional
        Metadata for the run.
    """
    alone = by_receiver(bench)  # it is then the later stages' monitor too

    def body(stage: Stage) -> Plan[None]:
        if not alone:
            yield from stage.read_carrier_level()
            yield from _read_monitor(stage)
        yield from by_beat.read_depth(stage)

    uses = RECEIVER_USES if alone else (*RECEIVER_USES, "power_meter", "preamp", *MONITOR_USES)
    return (
        yield from run_stage(
            bench, HeterodyneCallback, body, plan_name="measure_heterodyne", uses=uses, md=md
        )
    )
