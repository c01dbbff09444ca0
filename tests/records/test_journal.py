import errno
import hashlib
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.records.journal import names, reader
from ampm_bluesky.records.journal.encoding import decode_line, encode_line
from ampm_bluesky.records.journal.locks import is_being_written
from ampm_bluesky.records.store import Store
from tests.records.runs import compose, journal_of, ours, save

WAVE = np.linspace(-1, 1, 1000, dtype="f4")
KEYS = st.sampled_from(["$float", "$dict", "$npy", "a"]) | st.text() | st.integers()
VALUES = st.recursive(
    st.none() | st.integers() | st.floats() | st.complex_numbers() | st.text() | st.binary(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=8,
)


def round_trip(value):
    line = encode_line("event", {"value": value}, None)
    json.loads(line, parse_constant=pytest.fail)
    return decode_line(line, None)[1]["value"]


@given(VALUES)
def test_any_value_is_strict_json_and_comes_back(value):
    assert repr(round_trip(value)) == repr(value)


@given(arrays.arrays(st.sampled_from(["f4", ">f8", "c8", "u8", "?", "U3"]), (2, 3)))
def test_small_arrays_keep_their_type(array):
    np.testing.assert_array_equal(round_trip(array), array, strict=True)


def test_documents_come_back_as_emitted(store):
    run = compose({"primary": [{"x": np.float32(0.1), "y": -np.inf, "wave": WAVE}] * 2})
    (uid,) = save(store, run)
    stored = list(store.documents(uid))
    np.testing.assert_equal(stored, run)
    assert stored[2][1]["data"]["wave"].dtype == "f4"
    *lines, _ = text = journal_of(store, uid).read_bytes().splitlines(keepends=True)
    assert store.digest(uid) == hashlib.sha256(b"".join(lines)).hexdigest()
    assert str(store.path).encode() not in b"".join(text)
    assert max(map(len, text)) < 1000


def test_runs_are_listed_found_and_grouped(store):
    uids = save(
        store,
        compose(ampm=ours(id="abc1"), uid="r1", plan_name="first"),
        compose(ampm=ours(id="abc2"), uid="r10", status="abort"),
        compose(uid="../odd+uid", status=None),
        compose(ampm=ours(id="abc1"), uid="s", status="fail", reason="why " * 5000),
    )
    runs = list(store.runs())
    assert [run.uid for run in runs] == uids[::-1]
    assert [run.status for run in runs] == ["fail", "unfinished", "abort", "success"]
    assert runs[0].reason == "why " * 5000
    assert store.find("r1").plan_name == "first"
    assert store.digest("../o") is None
    assert [run.uid for run in store.group("abc1")] == ["r1", "s"]
    for look_up, prefix, why in [
        (store.find, "r", "More than one"),
        (store.group, "abc", "More than one"),
        (store.group, "", "has no"),
        (store.find, "bc1", "has no"),
    ]:
        with pytest.raises(InputError, match=why):
            look_up(prefix)


def test_the_latest_runs_are_found_without_listing_the_rest(store, monkeypatch):
    monkeypatch.setattr(names, "RUNS_PER_FOLDER", 2)
    uids = save(store, *(compose() for _ in range(7)))
    listed, listing = [], names._names
    monkeypatch.setattr(names, "_names", lambda path: listed.append(path.name) or listing(path))
    assert next(store.runs()).uid == uids[-1]
    assert listed == ["journal", "0003"]
    assert [run.uid for run in store.runs()] == uids[::-1]


def test_a_journal_cut_anywhere_keeps_its_whole_lines(store):
    run = compose()
    (uid,) = save(store, run)
    path = journal_of(store, uid)
    whole = path.read_bytes()
    for size in [*range(0, len(whole), 7), len(whole) - 1]:
        path.write_bytes(whole[:size])
        kept = run[:-1][: max(0, whole[:size].count(b"\n") - 1)]
        assert list(store.documents(uid)) == kept
        assert [summary.status for summary in store.runs()] == ["unfinished"] * bool(kept)


@pytest.mark.parametrize(
    "alter",
    [
        lambda text: text.replace(b"2.5", b"2.6"),
        lambda text: text + text.splitlines(keepends=True)[3],
        lambda text: text.replace(b'"digest"', b'"digest2"'),
        lambda text: text.split(b"\n", 1)[1],
        lambda text: b"\xff\xfe" + text,
    ],
)
def test_an_altered_journal_yields_nothing(store, alter):
    (uid,) = save(store, compose())
    path = journal_of(store, uid)
    path.write_bytes(alter(path.read_bytes()))
    with pytest.raises(InputError, match="altered"):
        next(store.documents(uid))


def test_an_altered_array_is_noticed(store):
    (uid,) = save(store, compose({"primary": [{"wave": WAVE}]}))
    path = reader.arrays_path(journal_of(store, uid))
    path.write_bytes(path.read_bytes()[:-1] + b"\0")
    for read in (store.digest, lambda uid: list(store.documents(uid))):
        with pytest.raises(InputError, match="array"):
            read(uid)


def test_a_newer_format_is_refused_by_name(store):
    old, new = save(store, compose(), compose())
    path = journal_of(store, new)
    path.write_bytes(path.read_bytes().replace(b'"version":1', b'"version":2'))
    with pytest.raises(InputError, match="newer format ampm-journal 2"):
        next(store.runs())
    assert store.find(old).status == "success"


def test_a_full_disk_fails_the_run_and_loses_nothing(store, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    *kept, lost, stop = compose()
    with store.writer(feed_catalog=False) as write:
        for pair in kept:
            write(*pair)
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            with pytest.raises(MeasurementError, match="No space left"):
                write(*lost)
        write(*stop)  # as a RunEngine that ignores its callbacks' errors would
    (run,) = store.runs()
    assert run.status == "fail"
    assert list(store.documents(run.uid))[:-1] == kept


def test_there_is_one_writer_and_readers_see_its_events(store):
    run = compose(status=None)
    with store.writer(feed_catalog=False) as write:
        for pair in run:
            write(*pair)
        assert list(Store(store.path).documents(run[0][1]["uid"])) == run
        with pytest.raises(InputError, match="Another program"):
            save(Store(store.path))
    with pytest.raises(InputError, match="closed"):
        write(*compose()[0])
    with pytest.raises(InputError, match="already in the store"):
        save(store, run)


def test_a_writer_killed_between_a_record_and_its_line_leaves_the_earlier_records(store):
    script = """if True:
        import os, signal, sys
        import numpy as np
        from ampm_bluesky.records.journal import writer
        from ampm_bluesky.records.store import Store
        from tests.records.runs import compose, ours, save

        def dying(path, data):
            if b'"seq_num":3' in data:
                append(path, data[:40])
                os.kill(os.getpid(), signal.SIGKILL)
            return append(path, data)

        append, writer._append = writer._append, dying
        records = [{"digitizer_a": np.full(2**17, n, "f4")} for n in range(4)]
        save(Store(sys.argv[1]), compose({"primary": records}, ampm=ours("noise")))
    """
    assert subprocess.run([sys.executable, "-c", script, store.path]).returncode == -signal.SIGKILL
    (run,) = store.runs()
    events = [doc["data"] for name, doc in store.documents(run.uid) if name == "event"]
    assert run.status == "unfinished"
    np.testing.assert_equal(events, [{"digitizer_a": np.full(2**17, n)} for n in range(2)])
    assert not is_being_written(store.path, 1)


def test_a_folder_that_cannot_be_written_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write to the store"):
        save(Store(tmp_path / "file"))


def test_overlapping_runs_go_to_their_own_journals(store):
    runs = compose(), compose()
    save(store, [pair for pairs in zip(*runs, strict=True) for pair in pairs])
    assert [list(store.documents(run[0][1]["uid"])) for run in runs] == list(runs)


def test_our_runs_with_unfaithful_metadata_are_refused(store):
    with pytest.raises(InputError, match="humidity"):
        save(store, compose(ampm=ours(), humidity=float("nan")))
    assert not list(store.runs())


def test_foreign_runs_are_kept_exactly(store, usaxs):
    save(store, usaxs)
    stored = [pair for run in reversed(list(store.runs())) for pair in store.documents(run.uid)]
    np.testing.assert_equal(stored, usaxs)


def test_reading_imports_nothing_heavy(store):
    (uid,) = save(store, compose())
    script = (
        "import sys, ampm_bluesky.records.catalog.opening as c;"
        f"assert len(list(c.Store(sys.argv[1]).documents('{uid}'))) == 5;"
        "assert not {'tiled', 'bluesky', 'numpy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, store.path], check=True)
