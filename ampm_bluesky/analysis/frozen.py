"""An instrument that has hung gives its last reading for ever, and that fits any model well."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.errors import MeasurementError

_FROZEN_CONDITIONS = 3


def check_not_frozen(instrument: str, points: Sequence[Mapping[str, object]]) -> None:
    """A meter of few digits may repeat itself, but not while its input changes.

    A digitizer's record holds noise, and so may never repeat.
    """
    role = INSTRUMENTS[instrument]
    keys = [f"{instrument}_{reading.name}" for reading in role.readings]
    takes_records = role.readings[0].length > 1

    def reading(point: Mapping[str, object]) -> tuple[bytes, ...]:
        # A point that has not kept its reading equals no other.
        return tuple(np.asarray(point.get(key, id(point))).tobytes() for key in keys)

    def readbacks(point: Mapping[str, object]) -> str:
        return repr([value for key, value in point.items() if key not in (*keys, "time", "step")])

    for _, same in itertools.groupby(points, reading):
        repeats = list(same)
        conditions = len(list(itertools.groupby(repeats, readbacks)))
        if conditions >= _FROZEN_CONDITIONS or (takes_records and len(repeats) > 1):
            raise MeasurementError(
                f"The {role.name} is frozen: it gave the same value {len(repeats)} times.",
                "Check that it is triggered and in remote mode, or restart it.",
            )
