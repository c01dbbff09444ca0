"""A block of samples that a stream loses or repeats, on its way in or out."""

import math
from typing import NamedTuple

import numpy as np

from ampm_bluesky.ioc_sim.faults import DROPOUTS
from ampm_bluesky.ioc_sim.state import BenchState


class Dropout(NamedTuple):
    stream: str  # "input" or "output"
    at: int  # the first sample of the record that it has moved
    jump: int  # samples by which the stream skips ahead; negative if it repeats them
    flagged: bool

    def spliced(self, samples: np.ndarray, count: int) -> np.ndarray:
        """The `count` samples that an input stream delivers of these."""
        index = np.arange(count)
        return samples[index + self.jump * (index >= self.at)]


def next_dropout(state: BenchState, rate: float, count: int) -> Dropout | None:
    """What befalls the record that is about to be taken."""
    converter, card, rng = state.config.digitizer, state.config.card, state.dropout_rng
    if state.strikes_record():
        kind, place, flagged = (
            state.faults.dropout,
            state.faults.dropout_at,
            state.faults.dropout_flagged,
        )
    elif rng.random() < -math.expm1(-converter.dropouts_per_hour * count / rate / 3600):
        kind, place = DROPOUTS[rng.integers(len(DROPOUTS))], rng.random()
        flagged = 100 * rng.random() < converter.dropouts_flagged_percent
    else:
        return None
    stream, fate = kind.split("_")
    decimation = card.rate_hz / rate if card.fitted else 1
    block = min(math.ceil(converter.block_samples / decimation), count // 2)
    at = max(int(place * count), block)
    return Dropout(stream, at, block if fate == "lost" else -block, flagged)
