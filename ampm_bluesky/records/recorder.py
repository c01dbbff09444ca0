"""A store for a RunEngine that is not ours."""

import contextlib
import os
from collections.abc import Mapping

from ampm_bluesky.analysis.router import Follower, StageRouter
from ampm_bluesky.records.store import Store


class Recorder(StageRouter):
    """A bluesky callback that journals our stages in the store at `data`, and no other runs.

    It is the store's writer only while a stage runs, so a profile may stay open for weeks.
    """

    def __init__(self, data: str | os.PathLike[str] = "ampm-data") -> None:
        super().__init__()
        self.store = Store(data)
        self._writing = contextlib.ExitStack()

    def follow(self, start: Mapping[str, object]) -> Follower:
        self._writing.close()  # in case the last run's stop document never came
        write = self._writing.enter_context(self.store.writer(feed_catalog=False))

        def follower(name: str, doc: Mapping[str, object]) -> None:
            try:
                write(name, doc)
            finally:
                if name == "stop":
                    self._writing.close()

        return follower
