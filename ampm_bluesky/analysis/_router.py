"""Analysis of a stream of documents, wherever it comes from."""

from collections.abc import Callable
from typing import Any

from event_model import RunRouter

from ampm_bluesky.analysis._callback import CALLBACKS
from ampm_bluesky.analysis._result import Result


class Analysis:
    """A bluesky callback that computes the result of every stage that succeeds.

    It needs the documents only, so it can run in another process. Other plans' runs pass by.
    """

    def __init__(self, on_result: Callable[[Result], None] | None = None) -> None:
        self.results: list[Result] = []
        self._on_result = on_result
        self._router = RunRouter([self._follow])

    def __call__(self, name: str, doc: dict[str, Any]) -> None:
        self._router(name, doc)

    def _follow(self, _: str, start: Any) -> tuple[list[Any], list[Any]]:
        ours = start.get("ampm")
        if not isinstance(ours, dict) or ours.get("stage") not in CALLBACKS:
            return [], []
        callback = CALLBACKS[ours["stage"]]()

        def finish(name: str, doc: Any) -> None:
            if name == "stop" and doc["exit_status"] == "success":
                self.results.append(callback.result())
                if self._on_result is not None:
                    self._on_result(self.results[-1])

        return [callback, finish], []
