import os

import psutil

from benchmarks.kills import audit, kill_after
from tests.records.runs import compose


def test_a_kill_loses_no_event_and_leaves_no_process(store):
    emitted, survivors = kill_after(store.path, 0.3)
    assert not survivors
    assert audit(store.path, emitted | {"never emitted"}) == (1, 0)


def test_a_dead_feeder_does_not_fail_the_run(store, caplog):
    others = set(psutil.Process().children())
    with store.writer() as write:
        (feeder,) = set(psutil.Process().children()) - others
        assert os.getsid(feeder.pid) != os.getsid(0)  # so Ctrl-C does not reach it
        feeder.kill()
        for pair in compose():
            write(*pair)
    assert next(store.runs()).status == "success"
    assert "safe in the journal" in caplog.text
