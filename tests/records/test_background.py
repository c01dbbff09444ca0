import contextlib
import os
import sys

import psutil
import pytest
from filelock import FileLock

from ampm_bluesky.cli import app, bench
from ampm_bluesky.records.catalog import background
from benchmarks.kills import audit, kill_after
from tests.direct import Lab
from tests.records.runs import compose, save

pytestmark = pytest.mark.usefixtures("feeder")


@pytest.mark.usefixtures("quick_catalogs")
@pytest.mark.slow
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


def test_a_feeder_that_crashes_is_quoted_without_the_key(store, tmp_path, monkeypatch, caplog):
    (python := tmp_path / "python").write_text('#!/bin/sh\necho "No $TILED_API_KEY" >&2; exit 3')
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    monkeypatch.setenv("TILED_API_KEY", "0123secret")
    save(store, compose(), feed_catalog=True)
    assert "status 3 (No [key])" in caplog.text


@pytest.fixture
def before_the_wait(store, monkeypatch):
    """The catalog's lock is held elsewhere. Checks put in the list run as the wait begins."""
    checks, end = [], background._Child.end

    def checking(child, deadline):
        try:
            save(store)  # the writer's lock is free
            while checks:
                checks.pop()()
        finally:
            end(child, deadline)

    monkeypatch.setattr(background, "PATIENCE_S", 0.1)
    monkeypatch.setattr(background._Child, "end", checking)
    others = set(psutil.Process().children())
    (store.path / "catalog").mkdir(parents=True)
    with FileLock(store.path / "catalog/catalog.lock"):
        yield checks
    assert not checks
    assert set(psutil.Process().children()) <= others


def test_a_writer_frees_the_store_and_leaves_a_stuck_catalog_behind(store, before_the_wait, caplog):
    before_the_wait.append(lambda: next(store.runs()))
    save(store, compose(), feed_catalog=True)
    assert "still behind after 0.1 s" in caplog.text


@pytest.mark.parametrize(("fails", "shown"), [(False, '"warnings"'), (True, "Error: ")])
def test_a_command_shows_its_result_or_error_before_it_waits(
    store, before_the_wait, tmp_path, monkeypatch, capsys, fails, shown
):
    def result_is_out():
        assert shown in "".join(capsys.readouterr())
        assert plot.exists() != fails

    lab, plot = Lab(), tmp_path / "curve.svg"
    if fails:
        lab.inject(frozen="lockin")
    monkeypatch.setattr(bench, "open_bench", lambda *_: contextlib.nullcontext(lab.bench))
    words = ["linearity", "--sim", "--json", "--data", str(store.path), "--plot", str(plot)]
    monkeypatch.setattr(sys, "argv", ["ampm", *words])
    before_the_wait.append(result_is_out)
    with pytest.raises(SystemExit, match=f"^{int(fails)}$"):
        app.main()
