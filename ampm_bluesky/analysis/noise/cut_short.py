"""A noise run that failed or was killed, and so lacks the check that follows the averaging."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from ampm_bluesky.analysis.checks import Change
from ampm_bluesky.analysis.noise.budget import Drift
from ampm_bluesky.analysis.noise.records import RecordAverages, noise_power, ports_of
from ampm_bluesky.analysis.settings import Settings
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import SETTINGS_CHECK, Point
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.units import amplitude_ratio

USELESS_DRIFT_DB = 1.0
_MOST_UNCHECKED = 32  # records: more than ever lie between two checks of the settings


def closing_limit_db(settings: Settings) -> float:
    """Averaging may take hours: a small drift widens the band, and only a large one fails."""
    return max(settings.max_drift_db, USELESS_DRIFT_DB)


def unchecked(drift: Drift, records: RecordAverages, settings: Settings) -> Drift:
    """Widened by the change in the noise itself, and by all that a closing check would pass."""
    changes = (abs(each.mean_change) for rate in records.powers.values() for each in rate.values())
    rectangular_u = (amplitude_ratio(closing_limit_db(settings)) - 1) / math.sqrt(3)
    return replace(drift, seen=np.hypot(drift.seen, max(changes)), assumed=rectangular_u)


class VouchedRecords(RecordAverages):
    """The averages of only those records for which something later in the run vouches.

    An event's readbacks are old ones, so every record waits until the instruments have been asked
    and their settings have held. A slow record then waits for fast ones of its outputs, which must
    hold as much noise as the first did.
    """

    def __init__(self, system: str, limit_db: float) -> None:
        super().__init__(system)
        self._limit_db = limit_db
        self._unchecked: deque[Point] = deque(maxlen=_MOST_UNCHECKED)
        self._slow: list[tuple[Point, set[str]]] = []  # with the outputs that it waits for

    def add(self, point: Point) -> None:
        self._unchecked.append(point)

    def settings_held(self) -> None:
        while self._unchecked:
            point = self._unchecked.popleft()
            if point["step"] == "slow":
                self._slow.append((point, set(ports_of(point))))
            else:
                super().add(point)
                self._judge_slow_by(point)

    def _judge_slow_by(self, fast: Point) -> None:
        ports, waiting, self._slow = ports_of(fast), self._slow, []
        change = Change(self.powers["fast"][ports].change(noise_power(fast)))
        if change.gain_beyond(self._limit_db):
            return
        for slow, outputs in waiting:
            if unseen := outputs - set(ports):
                self._slow.append((slow, unseen))
            else:
                super().add(slow)


def check_records_held(callback: Estimator, records: RecordAverages) -> None:
    """Raise if the instruments or the noise itself show a change, or if nothing could have."""
    if any(check["settings_changed"] for check in callback.events(SETTINGS_CHECK)):
        raise MeasurementError("An instrument was no longer as it had been set.")
    if not records.has("fast") or max(each.count for each in records.powers["fast"].values()) < 2:
        raise MeasurementError(
            "It ended before it had recorded the noise twice and then checked the instruments."
        )
    for step, by_ports in records.powers.items():
        for ports, powers in by_ports.items():
            change = Change(powers.mean_change)
            if change.gain_beyond(closing_limit_db(callback.settings)):
                raise MeasurementError(
                    f"The mean noise on {' and '.join(ports)} is {change.db:+.1f} dB from that of "
                    f"the first {step} record, and no check shows that the gain held."
                )
