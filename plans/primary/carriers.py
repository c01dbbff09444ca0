"""One calibration for each of several carrier frequencies."""

import contextlib
import numbers
from collections.abc import Collection
from typing import Literal

from bluesky.utils import Msg

from ampm_bluesky.analysis import Calibration
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.signals import NumberSetting
from ampm_bluesky.errors import AmpmError, InputError
from ampm_bluesky.metadata import check_metadata
from ampm_bluesky.plans.primary.calibrate import calibrate
from ampm_bluesky.plans.runner.messages import Plan, move
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata
from ampm_bluesky.records.plan_writer import keeps_store

MAX_CARRIERS = 1000


def _checked(frequencies: Collection[float], signal: NumberSetting) -> list[float]:
    listed = list(frequencies) if isinstance(frequencies, Collection) else []
    if not 0 < len(listed) <= MAX_CARRIERS or not all(isinstance(f, numbers.Real) for f in listed):
        raise InputError(
            f"The carrier frequencies must be a list of 1 to {MAX_CARRIERS} numbers.",
            "Give them in Hz, as [80e6, 100e6].",
        )
    for frequency in listed:
        signal.check_value(float(frequency))
    return [float(frequency) for frequency in listed]


@keeps_store
@queueable
def calibrate_carriers(
    bench: Bench,
    frequencies: list[float],
    *,
    depth_method: Literal["both", "power-ratio", "probe-tone"] = "both",
    phase_shifter: bool = False,
    md: Metadata = None,
) -> Plan[tuple[Calibration, ...]]:
    """Run the whole calibration at each carrier frequency in turn, and return them all.

    The carrier stays at the last frequency, with that calibration in force. After a failure it
    goes back to where it was before the calibration that failed.

    Parameters
    ----------
    bench : Bench
        The bench.
    frequencies : list of float
        The carrier frequencies, in Hz.
    depth_method : str, optional
        "power-ratio" is the paper's, "probe-tone" is an addition, and "both" compares them.
    phase_shifter : bool, optional
        Measure the modulator's ψ and ε by the paper's phase-shifter variant.
    md : dict, optional
        Metadata for every run.
    """
    check_metadata(md or {})
    signal, calibrations = bench.carrier.frequency, []
    for frequency in _checked(frequencies, signal):
        before = signal.get()
        try:
            yield Msg("checkpoint")
            yield from move({signal: frequency})
            plan = calibrate(bench, depth_method=depth_method, phase_shifter=phase_shifter, md=md)
            calibrations.append((yield from plan))
        except Exception:
            with contextlib.suppress(AmpmError):  # the first failure is the one to report
                yield from move({signal: before})
            raise
    return tuple(calibrations)
