"""A window for each stage, redrawn as its readings come."""

import contextlib
import logging
import queue
import threading
import time

from bluesky.utils import DuringTask
from event_model import RunStart
from matplotlib.figure import Figure

from ampm_bluesky.analysis.noise.measurement import NoiseCallback
from ampm_bluesky.analysis.router import Follower, StageRouter
from ampm_bluesky.analysis.stage import CALLBACKS, Estimator, estimator_of
from ampm_bluesky.contract.documents import stage_start
from ampm_bluesky.reports.live.stage_plots import PLOTS, draw_stage
from ampm_bluesky.reports.spectra.noise import noise_report
from ampm_bluesky.reports.spectra.spectrum_plot import spectrum_figure

logger = logging.getLogger("ampm_bluesky.reports")

_POLL_S = 0.03
_REST = 3  # after a redraw, the plan has Python to itself for this many times as long

_Named = tuple[str, dict[str, object]]  # a document, after its name


class LivePlots(StageRouter, DuringTask):
    """Give it to a RunEngine as `during_task`, and subscribe it.

    Callbacks run in the RunEngine's thread, and windows belong to the main one. So documents
    wait in a queue for the main thread, which is idle during a plan. Any GUI backend works.
    """

    def __init__(self) -> None:
        StageRouter.__init__(self)
        self.figures: dict[str, Figure] = {}  # by stage
        self._inbox: queue.SimpleQueue[tuple[Estimator, _Named]] = queue.SimpleQueue()
        self._failed: set[str] = set()

    def follow(self, start: RunStart) -> Follower:
        ours = stage_start(start)
        assert ours  # only stages are followed
        stage = ours["stage"]
        if stage not in PLOTS and not issubclass(CALLBACKS[stage], NoiseCallback):
            return lambda name, doc: None
        callback = estimator_of(ours)()
        return lambda name, doc: self._inbox.put((callback, (name, doc)))

    def block(self, blocking_event: threading.Event) -> None:
        due = 0.0
        while not blocking_event.wait(_POLL_S):
            if (began := time.monotonic()) >= due:
                self.refresh()
                due = time.monotonic() + _REST * (time.monotonic() - began)
        self.refresh()

    def refresh(self) -> None:
        """Draw what has come since the last call. For the main thread only."""
        fresh: dict[Estimator, list[_Named]] = {}
        for _ in range(self._inbox.qsize()):
            callback, document = self._inbox.get()
            fresh.setdefault(callback, []).append(document)
        for callback, documents in fresh.items():
            try:
                self._draw(callback, documents)
            except Exception as error:  # a picture must never cost a measurement
                if callback.stage not in self._failed:
                    self._failed.add(callback.stage)
                    logger.warning("The %s stage cannot be plotted: %s", callback.stage, error)
        for figure in self.figures.values():
            with contextlib.suppress(Exception):  # its window was closed
                figure.canvas.flush_events()

    def _draw(self, callback: Estimator, documents: list[_Named]) -> None:
        import matplotlib.pyplot as plt

        for name, doc in documents:
            callback(name, doc)
            if name == "start":  # a window that was closed stays so until its stage runs again
                title = f"ampm: {callback.title}"
                size = (7, 2.8) if callback.stage in PLOTS else (8, 6)
                if plt.fignum_exists(title):
                    figure = plt.figure(title)
                else:
                    figure = plt.figure(title, figsize=size, layout="constrained")
                self.figures[callback.stage] = figure
                if figure.canvas.required_interactive_framework:
                    figure.show()
        figure = self.figures[callback.stage]
        if not plt.fignum_exists(figure.number):
            return
        if not isinstance(callback, NoiseCallback):
            draw_stage(callback, figure)
        elif callback.has_spectrum:
            spectrum_figure(noise_report(callback.result()), figure)
        else:
            figure.clear()  # of the last measurement
        figure.canvas.draw_idle()
