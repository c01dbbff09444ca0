"""The paper's checklist as one plan."""

import functools
from collections.abc import Callable, Sequence
from typing import Literal

from ampm_bluesky.analysis import Calibration
from ampm_bluesky.analysis.calibration import CHECKLIST
from ampm_bluesky.analysis.reference.depth import DEPTH_STAGES
from ampm_bluesky.analysis.results.base import Result
from ampm_bluesky.contract.documents import Chain
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.rack import by_receiver
from ampm_bluesky.errors import InputError
from ampm_bluesky.plans.primary.depth import (
    check_probe_band,
    measure_heterodyne,
    measure_power_ratio,
    measure_probe_tone,
)
from ampm_bluesky.plans.primary.detector import calibrate_detector, calibrate_detector_phase
from ampm_bluesky.plans.primary.modulator import calibrate_linearity, calibrate_modulator
from ampm_bluesky.plans.primary.pump_phase import calibrate_pump_phase
from ampm_bluesky.plans.primary.system import calibrate_system
from ampm_bluesky.plans.receiver.tuning import RECEIVER_USES
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.put_back import puts_back
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata, share_id
from ampm_bluesky.records.plan_writer import keeps_store

_LEFT_OUT = {
    "both": ("heterodyne",),
    "power-ratio": ("probe_tone", "heterodyne"),
    "probe-tone": ("power_ratio", "heterodyne"),
    "heterodyne": (),  # the others check it
}
BY_RECEIVER_ALONE = ("modulator", "linearity", "pump_phase", "heterodyne", "system")
_DIGITIZING = {"digitizer", "selector_a", "selector_b"}
_OPTIONAL = {"power_ratio": {"preamp"}, "probe_tone": _DIGITIZING, "system": _DIGITIZING}


@keeps_store
@puts_back
def run_chain(
    bench: Bench,
    stages: Sequence[str],
    *,
    phase_shifter: bool = False,
    done: Calibration | None = None,
    md: Metadata = None,
) -> Plan[Calibration]:
    """Run those of `stages` that are not `done`. On failure the earlier calibration stays."""
    plans: dict[str, Callable[..., Plan[Result]]] = {
        "detector": calibrate_detector,
        "modulator": functools.partial(calibrate_modulator, phase_shifter=phase_shifter),
        "linearity": calibrate_linearity,
        "pump_phase": calibrate_pump_phase,
        "power_ratio": measure_power_ratio,
        "probe_tone": measure_probe_tone,
        "heterodyne": measure_heterodyne,
        "detector_phase": calibrate_detector_phase,
        "system": calibrate_system,
    }
    if "probe_tone" in stages:
        check_probe_band(bench.settings.get().tone_frequency)
    done = done or Calibration()
    shared = share_id(md, done.id, Chain(stages=list(stages), phase_shifter=phase_shifter))
    earlier = bench.calibration.get()
    bench.calibration.put(done)
    try:
        for stage in stages:
            if stage not in done:
                yield from plans[stage](bench, md=shared)
    except BaseException:
        bench.calibration.put(earlier)
        raise
    return bench.calibration.get()


def _checklist(bench: Bench, depth_method: str) -> list[str]:
    if depth_method not in _LEFT_OUT:
        choices = ", ".join(_LEFT_OUT)
        raise InputError(f"There is no depth method {depth_method!r}.", f"Choose from {choices}.")
    if by_receiver(bench):
        if depth_method not in ("both", "heterodyne"):
            raise InputError(
                f"This bench lacks the instruments of the {depth_method} depth.",
                "Leave out --depth-method: it measures with its receiver.",
            )
        return list(BY_RECEIVER_ALONE)
    absent = bench.absent
    if depth_method == "heterodyne" and (
        lacks := [name for name in RECEIVER_USES if name in absent]
    ):
        raise InputError(
            f"The heterodyne depth cannot be measured without: {', '.join(lacks)}.",
            "Add it to the bench file, or choose another depth method.",
        )
    stages = [stage for stage in CHECKLIST if stage not in _LEFT_OUT[depth_method]]
    possible = [stage for stage in stages if not _OPTIONAL.get(stage, set()) & set(absent)]
    if not set(possible) & set(DEPTH_STAGES):
        lacking = set().union(*(_OPTIONAL[s] for s in stages if s in DEPTH_STAGES)) & set(absent)
        raise InputError(
            f"The depth cannot be measured that way without: {', '.join(sorted(lacking))}.",
            "Add it to the bench file, or choose another depth method.",
        )
    return possible


@queueable
def calibrate(
    bench: Bench,
    *,
    depth_method: Literal["both", "power-ratio", "probe-tone", "heterodyne"] = "both",
    phase_shifter: bool = False,
    md: Metadata = None,
) -> Plan[Calibration]:
    """Run the whole primary calibration, one run for each stage, and put it in force.

    Parameters
    ----------
    bench : Bench
        The bench.
    depth_method : str, optional
        "power-ratio" is the paper's, "probe-tone" is an addition, and "both" compares them.
        "heterodyne" uses the receiver, and has the other two check it. A bench with no more than
        a receiver always uses that.
    phase_shifter : bool, optional
        Measure the modulator's ψ and ε by the paper's phase-shifter variant.
    md : dict, optional
        Metadata for every run.
    """
    stages = _checklist(bench, depth_method)
    return (yield from run_chain(bench, stages, phase_shifter=bool(phase_shifter), md=md))
