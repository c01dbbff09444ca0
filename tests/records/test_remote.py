"""Against a real Tiled server on loopback."""

import shutil
import types
import uuid

import pytest
from bluesky_tiled_plugins import TiledWriter
from tiled.client import from_uri, record_history

from ampm_bluesky import Recorder, plans
from ampm_bluesky.errors import InputError
from ampm_bluesky.loopback import HOST, free_port
from ampm_bluesky.records.catalog import background, delivery, ingest
from ampm_bluesky.records.catalog.opening import open_catalog
from ampm_bluesky.records.store import Store
from tests.direct import Lab
from tests.records.conftest import KEY
from tests.records.runs import compose, save
from tests.records.test_catalog import assert_holds_waves, wave_run


@pytest.fixture
def facility(server, store, monkeypatch):
    """An empty container on it, with the facility's own client, and our delivery of `store`."""
    monkeypatch.setenv("TILED_API_KEY", KEY)
    root, name = from_uri(server), uuid.uuid4().hex
    root.create_container(name)
    url = f"{server}/api/v1/metadata/{name}"

    def deliver():
        """Returns the requests that could change something."""
        with record_history() as history:
            open_catalog(store.path, catalog_url=url)
        return [request for request in history.requests if request.method not in ("GET", "HEAD")]

    client = from_uri(url)
    yield types.SimpleNamespace(client=client, url=url, deliver=deliver)
    root.context.close()
    client.context.close()


def readings(run):
    return [doc["data"] for name, doc in run.documents() if name == "event"]


@pytest.mark.usefixtures("feeder", "quick_catalogs")
@pytest.mark.slow
def test_runs_wait_in_the_journal_while_the_server_is_down(facility, store, monkeypatch, caplog):
    monkeypatch.setattr(background, "PATIENCE_S", 250)  # a busy machine
    down = Store(store.path, catalog_url=f"http://{HOST}:{free_port()}")
    uids = save(down, wave_run(), feed_catalog=True)
    assert "safe in the journal" in caplog.text

    for key, why in [("wrongkey", "refused the key"), ("", "not set")]:
        monkeypatch.setenv("TILED_API_KEY", key)
        with pytest.raises(InputError, match=why):
            facility.deliver()
    monkeypatch.setenv("TILED_API_KEY", KEY)
    uids += save(Store(store.path, catalog_url=facility.url), compose(), feed_catalog=True)
    assert not (store.path / "catalog").exists()
    assert list(facility.client) == uids
    assert_holds_waves(facility.client[uids[0]])

    shutil.rmtree(store.path / "delivered")
    assert facility.deliver() == []
    local = open_catalog(store.path)
    for uid in uids:
        assert repr(list(local[uid].documents())) == repr(list(facility.client[uid].documents()))
    assert KEY not in caplog.text
    assert not any(KEY.encode() in p.read_bytes() for p in store.path.rglob("*") if p.is_file())


def test_a_stage_that_a_tiled_writer_is_writing_too_is_left_to_it(facility, store, caplog):
    lab, changes = Lab(), []

    def colleague(name, doc):
        if name == "start":  # the journal has the run, and the server does not yet
            changes.append(facility.deliver())
        elif name == "event" and doc["seq_num"] == 6:
            facility.client.values().last().update_metadata({"proposal": 1234})
            changes.append(facility.deliver())
        elif name == "stop":  # the journal has the whole run, and the server does not yet
            changes.append(facility.deliver())

    lab.subscribers += [Recorder(store.path), colleague, TiledWriter(facility.client)]
    result = lab.run(plans.calibrate_detector(lab.bench))
    assert caplog.text.count("Another writer has begun it") == 1
    assert [*changes, facility.deliver()] == [[]] * 4
    assert caplog.text.count("Another writer has begun it") == 1
    run = facility.client[result.run.uid]
    assert run.metadata["proposal"] == 1234
    assert len(readings(run)) == [name for name, _ in lab.documents].count("event")


def test_the_runs_of_a_writer_that_died_stay_until_someone_deletes_them(facility, store, caplog):
    same, other, later = compose(), compose(), compose()
    theirs = TiledWriter(facility.client, batch_size=1)
    for pair in [*same[:3], *other[:3]]:
        theirs(*pair)
    uid, later_uid = save(store, same, later)
    assert not [each for each in facility.deliver() if uid in str(each.url)]
    assert f"leaves out the run {uid}. Another writer" in caplog.text
    assert list(facility.client) == [uid, other[0][1]["uid"], later_uid]
    assert readings(facility.client[uid]) == [{"x": 1.5}]

    facility.client.delete_contents(uid, recursive=True, external_only=False)
    facility.deliver()
    assert readings(facility.client[uid]) == [{"x": 1.5}, {"x": 2.5}]
    assert readings(facility.client[other[0][1]["uid"]]) == [{"x": 1.5}]


@pytest.mark.filterwarnings("ignore:The callback")  # event-model repeats the refusal
def test_a_writer_that_takes_the_name_just_before_us_keeps_its_run(facility, store, monkeypatch):
    def overtaken(upload, *arguments):
        theirs(*run[0])
        write(upload, *arguments)

    run, theirs, write = compose(), TiledWriter(facility.client), ingest.Upload.write
    (uid,) = save(store, run)
    monkeypatch.setattr(ingest.Upload, "write", overtaken)
    facility.deliver()
    for pair in run[1:]:
        theirs(*pair)
    assert readings(facility.client[uid]) == [{"x": 1.5}, {"x": 2.5}]


def test_only_the_store_that_began_an_upload_replaces_it(facility, store, tmp_path, monkeypatch):
    class CutShort(TiledWriter):
        def __call__(self, name, doc):
            if name == "stop":
                raise ConnectionError
            super().__call__(name, doc)

    (uid,) = save(store, compose())
    twin = shutil.copytree(store.path, tmp_path / "twin")
    with monkeypatch.context() as patch:
        patch.setattr(ingest, "TiledWriter", CutShort)
        with pytest.raises(InputError, match="Cannot deliver"):
            facility.deliver()
    assert "stop" not in open_catalog(twin, catalog_url=facility.url)[uid].metadata
    facility.deliver()
    assert readings(facility.client[uid]) == [{"x": 1.5}, {"x": 2.5}]


@pytest.mark.slow
def test_a_server_that_lost_one_run_or_all_is_refilled(facility, store, monkeypatch):
    monkeypatch.setattr(delivery, "_UIDS_PER_QUERY", 1)
    uids = save(store, compose(), compose())
    facility.deliver()
    for lost in (uids[1:], uids):
        facility.client.delete_contents(lost, recursive=True, external_only=False)
        assert facility.deliver()
        assert list(facility.client) == uids
    assert readings(facility.client[uids[0]]) == [{"x": 1.5}, {"x": 2.5}]
    assert facility.deliver() == []


@pytest.mark.parametrize(
    "url", [f"http://{HOST}/?api_key={KEY}", f"http://me:{KEY}@{HOST}", KEY, f"http://{HOST}:{KEY}"]
)
def test_a_bad_address_is_refused_without_being_repeated(tmp_path, url):
    with pytest.raises(InputError) as refusal:
        Store(tmp_path, catalog_url=url)
    assert KEY not in str(refusal.value)
