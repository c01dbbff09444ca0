"""The stages that correct the I-Q modulator: LO null, ψ and ε, and compression."""

import cmath
import math

import numpy as np

from ampm_bluesky.analysis.primary.linearity import LinearityCallback
from ampm_bluesky.analysis.primary.lo_null import COARSE, COARSE_STEP, FINE, FINE_STEP
from ampm_bluesky.analysis.primary.modulator import ModulatorCallback, check_ratio
from ampm_bluesky.analysis.readings import PORTS, lockin_phasors
from ampm_bluesky.analysis.receiver.linearity import ReceiverLinearityCallback
from ampm_bluesky.analysis.receiver.modulator import ReceiverModulatorCallback
from ampm_bluesky.analysis.results.primary import LinearityResult, ModulatorResult
from ampm_bluesky.contract.documents import Parameters
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.drive import drive
from ampm_bluesky.devices.rack import by_receiver
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.errors import InputError
from ampm_bluesky.plans.primary.monitor import read_pickup
from ampm_bluesky.plans.primary.survey import SIDEBAND_LEVEL_DBM, analyzer_line, survey_output
from ampm_bluesky.plans.receiver import readings as by_beat
from ampm_bluesky.plans.receiver.readings import run_by_receiver
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata, run_stage
from ampm_bluesky.plans.runner.stage import AXES, Stage
from ampm_bluesky.theory import iq
from ampm_bluesky.units import NEPER_PER_DB

_MARGINS = (4.0, 1.5)  # the null is refined again unless the LO is this far under its limit
_SWEEP_LEVELS = 8  # the paper's polynomial of degree 9 needs seven
_LOW_SHARE = 1 / 40  # of the sweep's top: where an offset of the source's amplitude stands out


def one_sideband(
    stage: Stage, bias: tuple[float, float], found: ModulatorResult | None = None
) -> Moves:
    """The drive for an upper sideband alone, with the power of the working PM."""
    psi, epsilon = (found.psi.value, found.epsilon.value) if found else (0.0, 0.0)
    skew = (found.corrected_skew or 0.0) if found else 0.0
    level = stage.settings.working_volts / math.sqrt(2)
    # As phasors, x = level/2 and y = −j·level/2: y lags x by a quarter turn.
    matrix = iq.modulator_matrix(psi, epsilon)
    i, q = map(complex, iq.apply(matrix, (level / 2, 0.0)), iq.apply(matrix, (0.0, -level / 2)))
    lead = cmath.phase(q / i) + math.tau * stage.settings.tone_frequency * skew
    return drive(stage.bench, (abs(i), abs(q)), bias, lead)


def read_line(stage: Stage, step: str, sideband: int, *moves: Moves) -> Plan[None]:
    """The spectrum analyzer's reading of the LO (0) or of a sideband (±1)."""
    line = analyzer_line(stage, 1, sideband, SIDEBAND_LEVEL_DBM)
    yield from stage.read(stage.bench.analyzer, step, line, *moves)


def _null_lo(stage: Stage[ModulatorCallback]) -> Plan[None]:
    """With the drive on, since compression moves the null."""
    working = stage.settings.working_volts
    for i, q in COARSE:
        bias = (i * COARSE_STEP * working, q * COARSE_STEP * working)
        yield from read_line(stage, "null", 0, one_sideband(stage, bias))
    yield from _refine_null(stage)


def _refine_null(stage: Stage[ModulatorCallback]) -> Plan[None]:
    centre, step = stage.callback.bias(), FINE_STEP * stage.settings.working_volts
    for i, q in FINE:
        bias = (centre[0] + i * step, centre[1] + q * step)
        yield from read_line(stage, "null", 0, one_sideband(stage, bias))


def _measure_channel(stage: Stage[ModulatorCallback], phase_shifter: bool) -> Plan[None]:
    bench, working = stage.bench, stage.settings.working_volts
    selector, bias = bench.selector.route, stage.callback.bias()
    yield from stage.set(drive(bench, (working, 0.0), bias))
    yield from stage.range_lockin("turn", {selector: PORTS[0]}, {selector: PORTS[1]}, headroom=2.0)
    if phase_shifter:
        # Twice, because a phase shifter's scale is not exact.
        for _ in range(2):
            for port in PORTS:
                yield from stage.read(bench.lockin, "turn", {selector: port})
            phase = bench.shifter.phase.last_readback - stage.callback.turn()
            yield from stage.set({bench.shifter.phase: phase})
    there = [(port, AXES) for port in reversed(PORTS)]
    back = [(port, AXES[::-1]) for port in PORTS]  # mirrored, so that drift cancels
    for port, axes in (*there, *back):
        for i, q in axes:
            moves: Moves = {selector: port, **drive(bench, (i * working, q * working), bias)}
            yield from stage.read(bench.lockin, "channel", moves)
    # Each arm at half the drive, on the output that sees more of it.
    seen = np.abs(lockin_phasors(stage.callback.points("lockin", "turn")[-2:]))
    halves = ((working / 2, 0.0), (0.0, working / 2))
    for port, amplitudes in zip(PORTS if seen[0] > seen[1] else PORTS[::-1], halves, strict=True):
        moves = {selector: port, **drive(bench, amplitudes, bias)}
        yield from stage.read(bench.lockin, "half", moves)
    arms = [drive(bench, amplitudes, bias) for amplitudes in ((0.0, working), (working, 0.0))]
    yield from read_pickup(stage, bench.lockin, [{selector: p, **a} for p in PORTS for a in arms])
    yield from read_line(stage, "isolation", 1)


def _check(stage: Stage[ModulatorCallback]) -> Plan[None]:
    found = stage.callback.result()
    yield from stage.set({stage.bench.injection.route: "on"})
    yield from read_line(stage, "wanted", 1, one_sideband(stage, stage.callback.bias(), found))
    yield from read_line(stage, "image", -1)
    yield from read_line(stage, "leakage", 0)
    limit = math.exp(NEPER_PER_DB * stage.settings.max_residual_db)
    for margin in _MARGINS:
        if (check_ratio(stage.callback, "leakage") or 0) < limit / margin:
            break
        yield from _refine_null(stage)
        yield from read_line(stage, "leakage", 0, one_sideband(stage, stage.callback.bias(), found))


@queueable
def calibrate_modulator(
    bench: Bench, *, phase_shifter: bool = False, md: Metadata = None
) -> Plan[ModulatorResult]:
    """Null the I-Q modulator's LO leakage, and measure its ψ, ε and skew, and the harmonics.

    Parameters
    ----------
    bench : Bench
        The bench, with the detector calibrated.
    phase_shifter : bool, optional
        First turn the phase shifter until drive on I gives no y, so that ψ is a null measurement.
    md : dict, optional
        Metadata for the run.
    """
    if by_receiver(bench):
        if phase_shifter:
            raise InputError("The phase-shifter variant needs the I-Q detector.", "Leave it out.")
        parameters = Parameters(takes_dc=(yield from by_beat.takes_dc(bench)))
        body_of = by_beat.read_modulator
        return (
            yield from run_by_receiver(
                bench, ReceiverModulatorCallback, body_of, "calibrate_modulator", md, parameters
            )
        )

    def body(stage: Stage[ModulatorCallback]) -> Plan[None]:
        on_i = drive(stage.bench, (stage.settings.working_volts, 0.0), (0.0, 0.0))
        yield from stage.start_modulator("through", on_i)
        yield from survey_output(stage)
        yield from _null_lo(stage)
        # This refuses strong harmonics. It follows the null, whose failure names a loose cable.
        stage.callback.harmonics()
        yield from _measure_channel(stage, phase_shifter)
        # The bias was found at zero phase, and cancels the path switch's leak only there.
        if phase_shifter:
            yield from stage.set({stage.bench.shifter.phase: 0.0})
        yield from _check(stage)

    uses = ["lockin", "analyzer", "selector", "reference"]
    if phase_shifter:
        uses.append("shifter")
    return (
        yield from run_stage(
            bench,
            ModulatorCallback,
            body,
            plan_name="calibrate_modulator",
            uses=uses,
            parameters={"phase_shifter": bool(phase_shifter)},
            md=md,
        )
    )


@queueable
def calibrate_linearity(bench: Bench, *, md: Metadata = None) -> Plan[LinearityResult]:
    """Sweep the drive of each mixer up to `sweep_current`, and fit its compression.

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
                bench, ReceiverLinearityCallback, by_beat.read_linearity, "calibrate_linearity", md
            )
        )

    def body(stage: Stage) -> Plan[None]:
        bench, settings, bias = stage.bench, stage.settings, stage.modulation(theta=0).bias
        top, selector = settings.volts(settings.sweep_current), bench.selector.route
        yield from stage.start_modulator("off", drive(bench, (top, 0.0), bias))
        seen = yield from stage.range_detector(top)
        # The top level comes first and last, so that neither drift nor an outlier can hide there.
        shares = [1.0, _LOW_SHARE, *np.linspace(0, 1, _SWEEP_LEVELS + 1)[1:].tolist()]
        # Each arm on the output that sees more of it. The arms are in quadrature, so they differ.
        port_i, port_q = PORTS if seen[0] >= seen[1] else PORTS[::-1]
        for arm, port, (i, q) in (("i", port_i, (1, 0)), ("q", port_q, (0, 1))):
            yield from stage.set({selector: port})
            for index, share in enumerate(shares):
                level = top * (-share if index % 2 else share)
                moves = drive(bench, (i * level, q * level), bias)
                yield from stage.read(bench.lockin, f"arm_{arm}", moves)

    uses = ("lockin", "selector", "reference")
    return (
        yield from run_stage(
            bench, LinearityCallback, body, plan_name="calibrate_linearity", uses=uses, md=md
        )
    )
