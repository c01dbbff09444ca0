"""The stage that measures the depth against the offset."""

import numpy as np

from ampm_bluesky.analysis.receiver.flatness import FlatnessCallback
from ampm_bluesky.analysis.results.receiver import FlatnessResult
from ampm_bluesky.contract.roles import FLAT_BAND
from ampm_bluesky.devices import Bench
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.plans.receiver.readings import read_flatness
from ampm_bluesky.plans.receiver.tuning import RECEIVER_USES
from ampm_bluesky.plans.runner.control import Control
from ampm_bluesky.plans.runner.messages import Plan
from ampm_bluesky.plans.runner.queue import queueable
from ampm_bluesky.plans.runner.run import Metadata, run_stage
from ampm_bluesky.theory.tones import sweep_frequencies

USUAL_TOP = 1e5  # Hz
_TOPS = (USUAL_TOP, 7e4, 6e4, 3e4, 1.5e4, 1.2e4)  # of sound cards at 192, 176, 96, 48 and 44 kS/s
_BEAT_ROOM = 4.6e3  # Hz: the upper sideband lies this far above the offset at most
_MOST_OFFSETS = 100


def measures_flatness(bench: Bench) -> bool:
    """Where the receiver gave the depth at the tone, it gives it at every offset."""
    return "heterodyne" in bench.calibration.get() and "receiver" in bench.instruments


def highest_offset(bench: Bench) -> Plan[float]:
    """The usual top of a sweep, or less where the digitizer does not sample that fast."""
    for top in _TOPS:
        try:
            yield from Control(bench).sample_at_least((top + _BEAT_ROOM) / FLAT_BAND)
        except MeasurementError:
            continue
        return top
    raise MeasurementError(
        "The digitizer does not sample at 44 kHz, or does not answer.", "Test it with `ampm check`."
    )


def covers(bench: Bench, low: float, high: float) -> bool:
    """Whether the flatness in force was asked for from `low` to `high` Hz."""
    found = bench.calibration.get().newest(FlatnessResult)
    return bool(found and found.asked[0] <= low * 1.001 and found.asked[1] >= high / 1.001)


@queueable
def calibrate_flatness(
    bench: Bench, *, offsets: list[float] | None = None, md: Metadata = None
) -> Plan[FlatnessResult]:
    """Measure the depth against the offset with the receiver, and put that in force.

    Parameters
    ----------
    bench : Bench
        The bench, with the depth calibrated.
    offsets : list of float, optional
        In Hz. By default five to a decade, from 10 Hz to 100 kHz or the digitizer's limit.
    md : dict, optional
        Metadata for the run.
    """
    _ = bench.calibration.get().depth  # refuses an uncalibrated modulator before anything moves
    if offsets is None:
        top = (yield from highest_offset(bench)) if "receiver" in bench.instruments else USUAL_TOP
        offsets = sweep_frequencies(top, bench.settings.get().tone_frequency)
    chosen = sorted(map(float, offsets))
    if not (1 <= len(chosen) <= _MOST_OFFSETS and np.all(np.isfinite(chosen)) and chosen[0] >= 1):
        raise InputError(
            "Those offsets cannot be measured.", f"Give 1 to {_MOST_OFFSETS}, from 1 Hz up."
        )
    return (
        yield from run_stage(
            bench,
            FlatnessCallback,
            read_flatness,
            plan_name="calibrate_flatness",
            uses=RECEIVER_USES,
            parameters={"offsets": chosen},
            md=md,
        )
    )
