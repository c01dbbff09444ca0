"""The two stages that correct the I-Q detector."""

from ampm_bluesky.analysis.primary.channel import channel_matrix
from ampm_bluesky.analysis.primary.detector import DetectorCallback
from ampm_bluesky.analysis.primary.detector_phase import DetectorPhaseCallback
from ampm_bluesky.analysis.readings import PORTS
from ampm_bluesky.analysis.results.primary import DetectorPhaseResult, DetectorResult
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.errors import InputError
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata, run_stage
from ampm_bluesky.plans.runner.stage import AXES, Stage

I_PORT, Q_PORT = PORTS
# (signal, reference). The other side of the carrier takes them backwards, so that drift cancels.
_INTERCHANGED = [(Q_PORT, I_PORT), (I_PORT, I_PORT), (I_PORT, Q_PORT), (Q_PORT, Q_PORT)]
_ONE_SIDE = [*_INTERCHANGED, _INTERCHANGED[0], _INTERCHANGED[2]]


@queueable
def calibrate_detector(
    bench: Bench, *, offset: float | None = None, md: Metadata = None
) -> Plan[DetectorResult]:
    """Measure the I-Q detector's dc offsets, ψ, ε and skew.

    Parameters
    ----------
    bench : Bench
        The bench.
    offset : float, optional
        Of the first sideband, in Hz; the second is its mirror image. The tone frequency by default.
    md : dict, optional
        Metadata for the run.
    """
    if offset is not None and not 10 <= abs(offset) <= 1e5:
        raise InputError(f"A sideband at {offset} Hz cannot be read.", "Use ±10 Hz to ±100 kHz.")

    def body(stage: Stage) -> Plan[None]:
        bench, settings = stage.bench, stage.settings
        selector, reference = bench.selector.route, bench.reference.route
        yield from stage.set({bench.path.route: "off", bench.injection.route: "off"})
        for port in (*PORTS, *reversed(PORTS)):
            yield from stage.read(bench.voltmeter, "offset", {selector: port})

        first = offset or settings.tone_frequency
        sideband = stage.offset_tone(first, settings.sideband_db)
        yield from stage.set(sideband, {bench.synthesizer.output: "on", reference: I_PORT})
        yield from stage.range_lockin("survey", {selector: I_PORT}, headroom=2.1)
        for side, order in ((first, _ONE_SIDE), (-first, _ONE_SIDE[::-1])):
            yield from stage.set(stage.offset_tone(side, settings.sideband_db))
            for signal, source in order:
                moves: Moves = {selector: signal, reference: source}
                yield from stage.read(bench.lockin, "sideband", moves)
        for port in PORTS:
            yield from stage.read(bench.lockin, "check", {selector: port, reference: I_PORT})

    uses = ("lockin", "voltmeter", "synthesizer", "selector", "reference")
    return (
        yield from run_stage(
            bench,
            DetectorCallback,
            body,
            plan_name="calibrate_detector",
            uses=uses,
            parameters={"offset": offset},
            md=md,
        )
    )


@queueable
def calibrate_detector_phase(bench: Bench, *, md: Metadata = None) -> Plan[DetectorPhaseResult]:
    """Measure the phase θ of the detector's pump, against the modulator's pure AM and PM.

    Parameters
    ----------
    bench : Bench
        The bench, with the detector and the pump phase calibrated.
    md : dict, optional
        Metadata for the run.
    """

    def body(stage: Stage[DetectorPhaseCallback]) -> Plan[None]:
        bench, frame, selector = stage.bench, stage.modulation(), stage.bench.selector.route
        yield from stage.start_modulator("off", stage.tone(frame, 1, 0))
        yield from stage.range_detector(frame.working)
        for port in reversed(PORTS):
            for x, y in AXES:
                moves: Moves = {selector: port, **stage.tone(frame, x, y)}
                yield from stage.read(bench.lockin, "channel", moves)

        (along_x, along_y), _ = channel_matrix(list(stage.callback.channel().parameters))
        x, y = (1, 0) if abs(along_x) > abs(along_y) else (0, 1)
        for sign in (1, -1):
            yield from stage.read(bench.voltmeter, "sign", stage.dc_step(frame, sign * x, sign * y))

        yield from stage.set({bench.path.route: "through"})
        for port in PORTS:
            for x, y in AXES:
                moves = {selector: port, **stage.tone(frame, x, y)}
                yield from stage.read(bench.lockin, "carried", moves)

    uses = ("lockin", "voltmeter", "selector", "reference")
    return (
        yield from run_stage(
            bench,
            DetectorPhaseCallback,
            body,
            plan_name="calibrate_detector_phase",
            uses=uses,
            md=md,
        )
    )
