"""The progress of a noise measurement's averaging."""

import time

from event_model import DocumentRouter, Event, RunStart
from rich.console import Console

from ampm_bluesky.analysis.noise.records import RATES
from ampm_bluesky.contract.documents import stage_start

_REPORT_EVERY_S = 5.0


class AveragingProgress(DocumentRouter):
    """Adds to a stage's line at each quarter, or oftener when that is slow."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console
        self._planned = self._done = self._shown_percent = 0
        self._shown_at = 0.0

    def start(self, doc: RunStart) -> None:
        ours = stage_start(doc)
        self._planned = ours["parameters"].get("planned", 0) if ours else 0
        self._done, self._shown_percent, self._shown_at = 0, 0, time.monotonic()

    def event(self, doc: Event) -> Event:
        data = doc["data"]
        if self._planned and data.get("step") in RATES and data["digitizer_status"] == "ok":
            self._done += 1
            self._show(100 * self._done // self._planned)
        return doc

    def _show(self, percent: int) -> None:
        overdue = time.monotonic() - self._shown_at > _REPORT_EVERY_S
        next_quarter = percent // 25 > self._shown_percent // 25
        if self._shown_percent < percent < 100 and (overdue or next_quarter):
            self._console.print(f"{percent} % ", end="")
            self._shown_percent, self._shown_at = percent, time.monotonic()
