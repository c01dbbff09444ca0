"""A store for a RunEngine that is not ours."""

import functools
import os

from event_model import RunStart

from ampm_bluesky.analysis.router import Follower, StageRouter
from ampm_bluesky.records.plan_writer import PlanWriter
from ampm_bluesky.records.store import Store


class Recorder(StageRouter):
    """A bluesky callback that journals our stages in the store at `data`, and no other runs.

    It is the store's writer only from the first stage of one of our plans to the end of that
    plan, so a profile may stay open for weeks.
    """

    def __init__(self, data: str | os.PathLike[str] = "ampm-data") -> None:
        super().__init__()
        self.store = Store(data)
        self._writer = PlanWriter(self.store)

    def follow(self, start: RunStart) -> Follower:
        return functools.partial(self._writer)  # the router tells runs apart by their followers
