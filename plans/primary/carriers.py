"""One calibration for each of several carrier frequencies."""

import numbers
from collections.abc import Collection
from typing import Literal

from ampm_bluesky.analysis import Calibration
from ampm_bluesky.contract.safety import CARRIER_FREQUENCY, in_safe_order, with_precautions
from ampm_bluesky.devices import Bench
from ampm_bluesky.devices.rack import moves_to
from ampm_bluesky.devices.signals import NumberSetting
from ampm_bluesky.errors import InputError
from ampm_bluesky.metadata import check_metadata
from ampm_bluesky.plans.primary.calibrate import calibrate
from ampm_bluesky.plans.runner.control import Control
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.put_back import putting_back, remember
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
    depth_method: Literal["both", "power-ratio", "probe-tone", "heterodyne"] = "both",
    phase_shifter: bool = False,
    md: Metadata = None,
) -> Plan[tuple[Calibration, ...]]:
    """Run the whole calibration at each carrier frequency in turn, and return them all.

    The carrier then goes back to where it was, also after a failure. If it was calibrated there,
    that calibration comes into force, and otherwise the earlier one stays.

    Parameters
    ----------
    bench : Bench
        The bench.
    frequencies : list of float
        The carrier frequencies, in Hz.
    depth_method : str, optional
        "power-ratio" is the paper's, "probe-tone" is an addition, and "both" compares them.
        "heterodyne" uses the receiver, and has the other two check it. A bench with no more than
        a receiver always uses that.
    phase_shifter : bool, optional
        Measure the modulator's ψ and ε by the paper's phase-shifter variant.
    md : dict, optional
        Metadata for every run.
    """
    check_metadata(md or {})
    signal, earlier = bench.carrier.frequency, bench.calibration.get()
    chosen = _checked(frequencies, signal)
    made: list[Calibration] = []

    def each_in_turn() -> Plan[None]:
        yield from remember(bench, [bench.carrier])
        for frequency in chosen:
            for step in in_safe_order(with_precautions({CARRIER_FREQUENCY: frequency})):
                yield from Control(bench).set(moves_to(bench, step))
            plan = calibrate(bench, depth_method=depth_method, phase_shifter=phase_shifter, md=md)
            made.append((yield from plan))

    try:
        yield from putting_back(bench, each_in_turn())
    finally:
        now = signal.last_readback
        here = [each for each in made if signal.field.matches(each.runs[-1].carrier_frequency, now)]
        bench.calibration.put(here[-1] if here else earlier)
    return tuple(made)
