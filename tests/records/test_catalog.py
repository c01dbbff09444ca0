import json
import os
import shutil
import sqlite3
import subprocess
import sys

import numpy as np
import pytest
from bluesky_tiled_plugins.queries import TimeRange
from tiled.queries import Key

from ampm_bluesky.errors import InputError
from ampm_bluesky.records.catalog import embedded, folder, ingest
from ampm_bluesky.records.catalog.opening import open_catalog
from ampm_bluesky.records.source import open_source
from ampm_bluesky.records.store import Store
from tests.records.runs import compose, journal_of, ours, save

pytestmark = pytest.mark.usefixtures("quick_catalogs")

WAVES = np.random.default_rng(1).normal(size=(3, 500)).astype("f4")
X = [1, 2.5, np.inf]  # an int before floats
METADATA = {"big": 2**53 - 1, "tiny": 5e-324, "text": "φ <b>", "none": None, "$float": [True, {}]}


def wave_run(**options):
    rows = [{"x": x, "gap": np.nan, "wave": wave} for x, wave in zip(X, WAVES, strict=True)]
    return compose({"primary": rows}, ampm=ours(), **options)


def assert_holds_waves(run):
    data = run.primary.read()
    np.testing.assert_array_equal(data["wave"], WAVES, strict=True)
    np.testing.assert_array_equal(data["x"], X)
    assert np.isnan(data["gap"]).all()


def contents(top):
    return {path: path.read_bytes() for path in top.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def backup(tmp_path_factory, quick_catalogs):
    """A store whose catalog the background process has written, and a copy to restore it from."""
    store = Store(tmp_path_factory.mktemp("fed") / "my data é")
    (store.path / "catalog").mkdir(parents=True)
    folder.prepare(store.path / "catalog", thorough=False)  # so the feeder need not make one
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("AMPM_FEED_CATALOG")
        patch.setattr("ampm_bluesky.records.catalog.background.PATIENCE_S", 250)  # a busy machine
        save(store, wave_run(sample=METADATA), feed_catalog=True)
    return store, store.path.rename(store.path.with_name("backup"))


@pytest.fixture
def fed(backup):
    """That store, in the folder where it was made."""
    store, saved = backup
    shutil.copytree(saved, store.path)
    yield store
    embedded.close(store.path / "catalog")
    shutil.rmtree(store.path, ignore_errors=True)


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """A store with its catalog held open, as in IPython."""
    store = Store(tmp_path_factory.mktemp("session"))
    return store, open_catalog(store.path)


def test_the_catalog_is_complete_when_the_writer_ends(fed, monkeypatch):
    monkeypatch.delattr(ingest.Upload, "write")
    monkeypatch.setenv("TILED_API_KEY", "for-another-server")
    catalog, (run,) = open_catalog(fed.path), fed.runs()
    assert_holds_waves(catalog[run.uid])
    assert catalog[-1].start["sample"] == METADATA
    assert [name for name, _ in catalog[-1].documents()].count("event") == 3
    assert list(catalog.search(Key("ampm.id") == run.start["ampm"]["id"])) == [run.uid]
    assert list(catalog.search(TimeRange(since=run.time - 1))) == [run.uid]
    assert not catalog.search(TimeRange(until=run.time - 1))


@pytest.mark.slow
def test_databroker_reads_it_in_a_quiet_process(fed):
    # A Broker changes Tiled's client classes for its whole process: catching up must survive it.
    script = """if True:
        import sys, databroker
        from tests.records.test_catalog import Store, compose, open_catalog, save
        broker = databroker.Broker(open_catalog(sys.argv[1]))
        print(list(broker[-1].table()["x"]), len(open_catalog(sys.argv[1])))
        save(Store(sys.argv[1]), compose())
        print(list(broker[-1].table()["x"]), len(open_catalog(sys.argv[1])))
    """
    done = subprocess.run([sys.executable, "-c", script, fed.path], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout == "[1.0, 2.5, inf] 1\n[1.5, 2.5] 2\n"


def test_a_copy_reads_its_own_data_and_leaves_the_original_alone(fed, tmp_path, caplog):
    before, copy = contents(fed.path), shutil.copytree(fed.path, tmp_path / "a copy")
    run = open_catalog(copy).v3[-1]  # any Broker in this process makes v2 the default for all
    assert_holds_waves(run)
    for part in ("wave", "internal"):
        (source,) = run.primary.base[part].include_data_sources().data_sources()
        assert str(copy) in source.assets[0].data_uri
    assert contents(fed.path) == before
    aside = copy / "catalog/set-aside/1"
    assert str(aside) in caplog.text
    assert (aside / "catalog.db").read_bytes() == before[fed.path / "catalog/catalog.db"]


def test_a_copied_link_to_the_catalog_is_not_followed(fed, tmp_path):
    before = contents(fed.path)
    (link := tmp_path / "catalog").symlink_to(fed.path / "catalog")
    folder.make_own(link)
    folder.prepare(link, thorough=True)
    assert contents(fed.path) == before


def test_a_catalog_of_release_1_0_0_is_set_aside(fed, caplog):
    for name in ("origin.json", "delivered.db"):  # it kept both in Tiled's database
        (fed.path / "catalog" / name).unlink()
    folder.prepare(fed.path / "catalog", thorough=False)
    assert "earlier release" in caplog.text
    assert (fed.path / "catalog/set-aside/1/zarr").is_dir()
    assert not any((fed.path / "catalog/zarr").iterdir())


@pytest.mark.slow
def test_after_a_change_of_tiled_its_own_upgrade_runs_and_nothing_is_set_aside(fed):
    origin = fed.path / "catalog/origin.json"
    current = json.loads(origin.read_text())
    origin.write_text(json.dumps(current | {"tiled_version": "0.2.0"}))
    folder.prepare(origin.parent, thorough=False)
    assert json.loads(origin.read_text()) == current
    assert not (origin.parent / "set-aside").exists()


def test_an_error_that_is_not_damage_leaves_the_catalog_as_it_is(fed, monkeypatch, caplog):
    def connect(path, **options):
        unopenable = fed.path / "catalog/tables.db" == path
        return real(fed.path / "nowhere/tables.db" if unopenable else path, **options)

    real, inode = sqlite3.connect, (fed.path / "catalog/catalog.db").stat().st_ino
    monkeypatch.setattr(sqlite3, "connect", connect)
    monkeypatch.setattr("ampm_bluesky.records.catalog.opening._stand_ins", {})
    assert_holds_waves(open_catalog(fed.path)[-1])
    assert "left as it is" in caplog.text
    assert (fed.path / "catalog/catalog.db").stat().st_ino == inode
    assert not (fed.path / "catalog/set-aside").exists()


def _scribble(path):
    with path.open("r+b") as file:
        file.seek(4096)
        file.write(b"\xff" * 20000)


@pytest.mark.parametrize(
    "damage",
    [
        lambda top: [path.write_text("rubbish") for path in top.glob("catalog.db*")],
        lambda top: [_scribble(path) for path in top.glob("tables.db*")],
        lambda top: [path.write_text("") for path in top.glob("tables.db*")],
        lambda top: shutil.rmtree(next(top.glob("zarr/*/primary/wave/c"))),
    ],
    ids=["index", "tables", "emptied", "arrays"],
)
def test_a_damaged_catalog_is_set_aside(fed, damage, caplog):
    damage(fed.path / "catalog")
    folder.prepare(fed.path / "catalog", thorough=True)
    assert "is damaged" in caplog.text
    assert (fed.path / "catalog/set-aside/1/catalog.db").is_file()


@pytest.mark.slow
def test_a_catalog_that_is_deleted_or_loses_arrays_while_open_is_rebuilt(fed):
    open_catalog(fed.path)
    for lost in ("catalog/zarr/*/primary/wave/c", "catalog"):
        shutil.rmtree(next(fed.path.glob(lost)))
        assert_holds_waves(open_catalog(fed.path)[-1])


def test_a_read_only_store_is_caught_up_elsewhere(fed, monkeypatch):
    (uid,) = save(fed, compose())
    before, access = contents(fed.path), os.access
    # Permissions do not stop root, who may be running the tests.
    monkeypatch.setattr(os, "access", lambda path, mode: path != fed.path and access(path, mode))
    catalog = open_catalog(fed.path)
    assert list(catalog) == [run.uid for run in fed.runs()][::-1]
    assert catalog[-1].start["uid"] == uid
    assert_holds_waves(catalog[-2])
    assert contents(fed.path) == before


@pytest.mark.usefixtures("feeder")
@pytest.mark.slow
def test_a_path_that_is_no_url_works(tmp_path):
    store = Store(tmp_path / "run #2? 50%25")
    save(store, wave_run(), feed_catalog=True)
    assert_holds_waves(open_catalog(store.path)[-1])
    assert list(tmp_path.iterdir()) == [store.path]


def test_a_missing_store_is_refused(store):
    with pytest.raises(InputError, match="no store"):
        open_catalog(store.path)


def test_a_run_shows_only_once_it_has_ended_or_lost_its_writer(session):
    store, catalog = session
    (*documents, stop), dropped = wave_run(), wave_run(status=None)
    with store.writer(feed_catalog=False) as write:
        for pair in [*documents, *dropped]:
            write(*pair)
        assert documents[0][1]["uid"] not in list(open_catalog(store.path))
        write(*stop)
        assert catalog[-1].stop == stop[1]
    with store.writer(feed_catalog=False):  # a new writer does not make the old run live
        unfinished = open_catalog(store.path)[-1]
    assert unfinished.start["uid"] == dropped[0][1]["uid"]
    assert "stop" not in unfinished.metadata
    assert_holds_waves(unfinished)


def test_a_run_whose_journal_was_moved_out_stays(session, tmp_path):
    store, catalog = session
    (uid,) = save(store, compose())
    assert uid in list(catalog)
    journal_of(store, uid).rename(tmp_path / "archived")
    assert list(open_catalog(store.path)[uid].primary.read()["x"]) == [1.5, 2.5]


def test_only_the_last_event_of_a_seq_num_shows(session, monkeypatch):
    store, catalog = session
    monkeypatch.setattr(ingest, "BATCH_BYTES", 3000)
    run = wave_run()
    first = run[2][1]
    spoiled = {**first, "uid": "spoiled", "data": {"x": 9.0, "gap": 0.0, "wave": -WAVES[0]}}
    (uid,) = save(store, [*run[:2], ("event", spoiled), *run[3:5], run[2], run[5]])
    assert_holds_waves(catalog[-1])
    assert len(list(store.documents(uid))) == 7


def test_a_record_that_was_taken_again_is_kept_with_its_repeat(session):
    store, _ = session
    run = compose({"primary": [{"digitizer_a": wave} for wave in WAVES]}, ampm=ours("noise"))
    run[1][1]["data_keys"]["digitizer_a"]["source"] = "plan"
    for time, (number, (_, event)) in enumerate(zip((1, 1, 2), run[2:5], strict=True)):
        event.update(seq_num=number, time=float(time))
    run[-1][1]["num_events"]["primary"] = 2
    (uid,) = save(store, run)
    documents = open_source(open_catalog(store.path)).documents(uid)
    found = [doc["data"]["digitizer_a"] for name, doc in documents if name == "event"]
    np.testing.assert_array_equal(found, WAVES)


def test_complex_and_uneven_arrays_are_not_changed(session):
    store, catalog = session
    rows = [{"z": np.array([1 + 2j]), "uneven": np.arange(n)} for n in (2, 3)]
    save(store, compose({"primary": rows}))
    data = catalog[-1].primary.read()
    np.testing.assert_array_equal(data["z"], [[1 + 2j]] * 2)
    np.testing.assert_array_equal(data["uneven"], [[0, 1, np.nan], [0, 1, 2]])


def test_a_run_that_cannot_be_indexed_is_named_and_left_out(session, caplog):
    store, catalog = session
    clash, altered, good = save(store, compose({"s": [{"a": 1, "A": 2}]}), compose(), compose())
    path = journal_of(store, altered)
    path.write_bytes(path.read_bytes().replace(b'"x":2.5', b'"x":2.6'))
    assert {clash, altered, good} & set(catalog) == {good}
    assert f"leaves out the run {clash}" in caplog.text
    assert f"leaves out the run {altered}" in caplog.text


def test_foreign_runs_are_indexed(store, usaxs):
    starts = [index for index, (name, _) in enumerate(usaxs) if name == "start"]
    save(store, usaxs[: starts[3]])
    assert list(open_catalog(store.path)) == [usaxs[index][1]["uid"] for index in starts[:3]]


def test_an_id_gives_the_runs_that_share_it(store):
    stages = [ours("detector", "abcdef-1"), ours("system", "abcdef-1"), ours("noise", "abcdef-2")]
    uids = save(store, *(compose({}, ampm=each) for each in stages))
    catalog = open_catalog(store.path)
    assert list(catalog["abcdef-1"]) == uids[:2]
    assert catalog["abcdef-1"][-1].start["uid"] == catalog[uids[1][:8]].start["uid"] == uids[1]
    for key, words in [("abcdef", "More than one id"), ("nothing", "No uid and no id")]:
        with pytest.raises(KeyError, match=words):
            catalog[key]
