"""Analysis of a stream of documents, wherever it comes from."""

import logging
from collections import defaultdict
from collections.abc import Callable
from typing import Any

from event_model import RunStart, RunStop, unpack_event_page

from ampm_bluesky.analysis.results.base import Result
from ampm_bluesky.analysis.stage import callback_for
from ampm_bluesky.contract.documents import stage_start
from ampm_bluesky.errors import AmpmError, MeasurementError

Follower = Callable[[str, Any], object]  # a bluesky callback: the name says what the document is

logger = logging.getLogger("ampm_bluesky.analysis")


class StageRouter:
    """A bluesky callback that hands each stage's documents to a follower of its own.

    Other plans' runs pass by, and so does the rest of a run whose start was missed.
    Unlike event-model's RunRouter, it delivers events singly and not as pages.
    """

    def __init__(self) -> None:
        self._followers: dict[str, Follower] = {}  # by the uids that later documents refer to

    def follow(self, start: RunStart) -> Follower:
        """What gets this run's documents, from its start document on."""
        raise NotImplementedError

    def __call__(self, name: str, doc: Any) -> None:
        if name == "event_page":
            for event in unpack_event_page(doc):
                self("event", event)
            return
        follower = self._follower(name, doc)
        if follower is None:
            return
        if name in ("start", "descriptor", "resource", "stream_resource"):
            self._followers[doc["uid"]] = follower
        elif name == "stop":
            self._followers = {k: f for k, f in self._followers.items() if f is not follower}
        follower(name, doc)

    def _follower(self, name: str, doc: Any) -> Follower | None:
        if name == "start":
            return self.follow(doc) if stage_start(doc) else None
        return self._followers.get(
            doc.get("run_start") or doc.get("descriptor") or doc.get("resource")
        )


class _Tally:
    """Notices lost events: 0MQ drops what a slow subscriber cannot take, and says nothing."""

    def __init__(self) -> None:
        self._streams: dict[str, str] = {}
        self._seen: dict[str, set[int]] = defaultdict(set)

    def __call__(self, name: str, doc: Any) -> None:
        if name == "descriptor":
            self._streams[doc["uid"]] = doc["name"]
        elif name == "event":
            self._seen[self._streams[doc["descriptor"]]].add(doc["seq_num"])
        elif name == "stream_datum":  # a facility's flyer, whose rows come without events
            rows = range(doc["seq_nums"]["start"], doc["seq_nums"]["stop"])
            self._seen[self._streams[doc["descriptor"]]].update(rows)

    def check(self, stop: RunStop) -> None:
        for stream, count in stop.get("num_events", {}).items():
            if lost := len(set(range(1, count + 1)) - self._seen[stream]):
                raise MeasurementError(
                    f"{lost} event(s) of the '{stream}' stream of run {stop['run_start'][:8]} "
                    "did not arrive, so it has no result here.",
                    "Compute it from the store with `ampm reprocess`.",
                )


def _log(error: AmpmError) -> None:
    logger.warning("%s", error)


class Analysis(StageRouter):
    """A bluesky callback that computes the result of every stage that succeeds.

    It needs the documents only, so it can run in another process. A run that cannot be
    evaluated goes to `on_error`, by default the log, and the next one is served as usual.
    """

    def __init__(
        self,
        on_result: Callable[[Result], None] | None = None,
        on_error: Callable[[AmpmError], None] = _log,
    ) -> None:
        super().__init__()
        self.results: list[Result] = []
        self._on_result, self._on_error = on_result, on_error

    def follow(self, start: RunStart) -> Follower:
        try:
            callback, tally = callback_for(start)(), _Tally()
        except AmpmError as error:
            self._on_error(error)
            return lambda name, doc: None
        failures: list[AmpmError] = []

        def follower(name: str, doc: Any) -> None:
            if failures:
                return
            try:
                tally(name, doc)
                callback(name, doc)
                if name != "stop" or doc["exit_status"] != "success":
                    return
                tally.check(doc)
                result = callback.result()
            except AmpmError as error:
                failures.append(error)
                self._on_error(error)
                return
            self.results.append(result)
            if self._on_result is not None:
                self._on_result(result)

        return follower
