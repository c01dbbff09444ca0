import contextlib
import signal

import pytest
from bluesky import plan_stubs

from ampm_bluesky.cli import bench
from ampm_bluesky.errors import MeasurementError


def test_a_ctrl_c_that_reaches_another_thread_still_aborts(monkeypatch):
    monkeypatch.setattr(bench, "open_bench", lambda *_: contextlib.nullcontext())
    finished = []

    def plan():
        yield from plan_stubs.sleep(0.2)
        signal.raise_signal(signal.SIGINT)  # to this thread, the RunEngine's
        yield from plan_stubs.sleep(10)
        finished.append(True)

    with (
        bench.running(bench.BenchOptions(sim=True), checking=True) as session,
        pytest.raises(MeasurementError, match="Interrupted"),
    ):
        session.run(plan())
    assert not finished
