"""Stored work from a stock Tiled server alone, which a stock TiledWriter has filled."""

import copy
import itertools
import types
import uuid

import numpy as np
import pytest
from bluesky_tiled_plugins import TiledWriter
from tiled.client import from_uri, record_history
from tiled.queries import Key
from tiled.structures.core import Spec

from ampm_bluesky import InputError, MeasurementError, history, plans, report, reprocess
from ampm_bluesky.cli.bench import BenchOptions
from ampm_bluesky.loopback import HOST, free_port
from ampm_bluesky.records.selection import latest_calibration
from ampm_bluesky.records.source import open_source
from tests.cli.commands import ampm, ampm_json, flat
from tests.direct import Lab
from tests.records.conftest import KEY
from tests.records.runs import compose, ours


@pytest.fixture(scope="module")
def root(server):
    client = from_uri(server, api_key=KEY)
    yield client
    client.context.close()


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    """Another desk: it has the key and no store, and nothing is left there."""
    monkeypatch.setenv("TILED_API_KEY", KEY)
    monkeypatch.chdir(tmp_path)
    yield
    assert {path.suffix for path in tmp_path.iterdir()} <= {".html"}


def new_catalog(root):
    specs = [Spec("CatalogOfBlueskyRuns", version="3.0")]
    return root.create_container(uuid.uuid4().hex, specs=specs)


def write(client, *runs):
    writer = TiledWriter(client)
    for name, document in itertools.chain(*runs):
        writer(name, copy.deepcopy(document))


def of_plan(documents):
    """The synthetic run, with the streams marked as a stage's are."""
    for name, document in documents:
        for key in document["data_keys"].values() if name == "descriptor" else ():
            key["source"] = "plan"
    return documents


@pytest.fixture(scope="module")
def facility(root, calibrated):
    client, foreign = new_catalog(root), compose({}, plan_name="scan")
    write(client, calibrated.documents, foreign)
    source = open_source(client)  # one for all tests, since it keeps the tables that it has read
    return types.SimpleNamespace(client=client, source=source, foreign=foreign[0][1]["uid"])


@pytest.mark.slow
def test_a_client_gives_the_live_numbers_and_no_other_run_is_fetched(facility, calibrated):
    with record_history() as seen:
        again = reprocess(facility.source)
    assert again.to_json() == calibrated.calibration.to_json()
    assert {request.method for request in seen.requests} == {"GET"}
    listings = [each for each in seen.responses if "/search/" in each.url.path]
    assert listings
    assert not any(facility.foreign.encode() in each.content for each in listings)

    url = facility.client.uri
    listed = ampm_json("runs", "--catalog", url)["runs"]
    assert [run["uid"] for run in listed] == [run.uid for run in again.runs][::-1]
    assert ampm_json("history", "--catalog", url) == ampm_json("history", "--data", calibrated.data)


@pytest.mark.slow
def test_a_certificate_says_what_its_digests_are_of(facility):
    certificate = report(facility.source, details={"number": "41"})
    with pytest.warns(UserWarning, match="41 cannot be recorded"):
        page = certificate.save("certificate.html").read_text()
    assert f"as they were read from the catalog at {facility.client.uri}" in flat(page)
    assert "stored_result_differs" not in [warning.code for warning in certificate.warnings]


@pytest.mark.slow
def test_a_restored_calibration_measures_and_a_failed_verification_stands(facility, calibrated):
    client, source, lab = facility.client, facility.source, Lab()
    assert lab.run(plans.restore(lab.bench, data=source)).id == calibrated.calibration.id
    lab.run(plans.calibrate_response(lab.bench, high=2e4))
    lab.subscribers.append(TiledWriter(client))
    noise = lab.run(plans.measure_noise(lab.bench, records=1, floor=False, high=2e4))
    assert reprocess(source, noise.run.id[:8])["noise"].dump() == noise.dump()

    changed = Lab(system={"k_phi": 0.6}).calibrated(calibrated.calibration)
    changed.subscribers.append(TiledWriter(client))
    with pytest.raises(MeasurementError, match="k_φ has moved"):
        changed.run(plans.verify(changed.bench))
    assert "no_longer_holds" in [warning.code for warning in reprocess(source).warnings]

    (_, start), *_, stop = changed.documents
    start = start | {"uid": "no-readings", "time": start["time"] + 60}
    write(client, [("start", start), ("stop", stop[1] | {"run_start": start["uid"]})])
    with pytest.raises(InputError, match=r"failed verification .* cannot be judged"):
        reprocess(source)


def test_a_bench_command_takes_from_the_catalog_what_its_store_lacks(calibrated):
    url, known = f"http://{HOST}:1", calibrated.calibration.id[:8]
    empty, own = (BenchOptions(data=data, catalog=url) for data in ("none", calibrated.data))
    assert [empty.calibrations(None), empty.calibrations(known), own.calibrations("x")] == [url] * 3
    assert own.calibrations(None) == own.calibrations(known) == str(calibrated.data)


def test_a_newer_calibration_whose_writer_died_is_not_passed_over(root, calibrated):
    starts = [doc for name, doc in calibrated.documents if name == "start"]
    newer = starts[0] | {"uid": "newer-run", "time": starts[-1]["time"] + 60}
    newer["ampm"] = newer["ampm"] | {"id": "another-item"}
    client = new_catalog(root)
    # The older one reaches the server last, as after an outage.
    write(client, [("start", newer), ("start", starts[-1]), calibrated.documents[-1]])
    source = open_source(client)
    with pytest.raises(InputError, match="newest calibration, another-, is unfinished"):
        reprocess(source)
    assert [name for name, _ in source.documents("newer-run")] == ["start"]
    assert source.digest("newer-run") is None
    # A search chooses among calibrations, but cannot hide what came after one.
    chosen = open_source(client.search(Key("start.ampm.id") == calibrated.calibration.id))
    assert latest_calibration(chosen) == calibrated.calibration.id
    since = calibrated.calibration.runs[0]
    assert [run.uid for run in chosen.stage_runs(["detector"], since=since)] == ["newer-run"]

    warnings = []
    with pytest.raises(InputError, match="no complete calibration"):
        history(client, on_warning=warnings.append)
    assert "is incomplete in the catalog" in warnings[0]


def test_events_keep_their_arrays_and_their_order_after_a_rewind(root):
    records = np.arange(60, dtype=np.float32).reshape(3, 20) / 7
    rows = [
        {"digitizer_a": row, "x": x} for row, x in zip(records, (0.1, np.nan, 1e20), strict=True)
    ]
    run = of_plan(compose({"primary": rows, "settings_check": [{"n": 0.0}]}, ampm=ours("noise")))
    events = [document for name, document in run if name == "event"]
    for event, number, time in zip(events, (1, 1, 2, 1), (1.0, 2.0, 4.0, 3.0), strict=True):
        event.update(seq_num=number, time=time)
    run[-1][1]["num_events"]["primary"] = 2
    client, uid = new_catalog(root), run[0][1]["uid"]
    write(client, run)

    found = [doc for name, doc in open_source(client).documents(uid[:8]) if name == "event"]
    assert [each["time"] for each in found] == [1, 2, 3, 4]
    del found[2]
    np.testing.assert_equal([each["data"] for each in found], rows)
    assert found[0]["data"]["digitizer_a"].dtype == np.float32

    before = open_source(client).digest(uid)
    client[uid].update_metadata({"start": {"ampm": {"simulated": False}}})
    assert open_source(client).digest(uid) != before
    client[uid].update_metadata({"stop": {"num_events": {"primary": 3}}})
    with pytest.raises(InputError, match="'primary' stream lacks 1 event"):
        open_source(client).digest(uid)


@pytest.mark.parametrize(
    ("command", "address", "key", "words"),
    [
        ("reprocess", "{server}", "wrongkey", "it refused the key. Put a key"),
        ("report", "{server}", "", "it needs a key. Put a key"),
        ("history", "{server}/api/v1/metadata/nowhere", KEY, "no Tiled catalog is there"),
        ("runs", "http://{closed}", KEY, "it does not answer"),
    ],
)
def test_a_server_that_cannot_be_read_gets_one_line(
    server, monkeypatch, command, address, key, words
):
    monkeypatch.setenv("TILED_API_KEY", key)
    url = address.format(server=server, closed=f"{HOST}:{free_port()}")
    with pytest.raises(InputError, match=f"^Cannot read the catalog at {url}: {words}") as refusal:
        ampm(command, "--catalog", url)
    assert "\n" not in str(refusal.value)
    assert not key or key not in str(refusal.value)


def test_the_catalog_is_read_although_a_store_is_named(root, calibrated):
    client = new_catalog(root)
    write(client, compose({}, uid="only-there", ampm=ours()))
    listed = ampm_json("runs", "--data", calibrated.data, "--catalog", client.uri)["runs"]
    assert [run["uid"] for run in listed] == ["only-there"]


@pytest.mark.slow
def test_a_run_that_was_edited_no_longer_passes_for_the_stored_one(root, calibrated):
    end = [name for name, _ in calibrated.documents].index("stop")
    client, uid = new_catalog(root), calibrated.documents[0][1]["uid"]
    write(client, calibrated.documents[: end + 1])

    def differs(**options):
        found = reprocess(client, uid, **options).warnings
        return any(warning.code == "stored_result_differs" for warning in found)

    def edit(**ampm):
        client[uid].update_metadata({"start": {"ampm": ampm}})

    assert not differs(settings={"cable_gain_u": 1e-4})
    edit(simulated=False)
    assert differs()
    edit(simulated=True, settings={"cable_gain_u": 1e-4})
    assert differs(settings={"cable_gain_u": 1e-5})


def test_what_names_no_one_catalog_is_refused(server):
    with pytest.raises(InputError, match="as --catalog"):
        ampm("history", "--data", server)
    with pytest.raises(InputError, match="cannot be read from a dict"):
        reprocess({})
