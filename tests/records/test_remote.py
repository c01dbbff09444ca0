"""Against a real Tiled server on loopback."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time

import pytest

from ampm_bluesky.errors import InputError
from ampm_bluesky.loopback import HOST, free_port
from ampm_bluesky.records.catalog import background
from ampm_bluesky.records.catalog.opening import open_catalog
from ampm_bluesky.records.store import Store
from tests.records.runs import compose, save
from tests.records.test_catalog import assert_holds_waves, wave_run

KEY = "0123secret4567"


def serve(folder, port, empty_database):
    folder.mkdir()
    shutil.copy(empty_database, folder)
    arguments = {
        "uri": f"sqlite:///{folder}/catalog.db",
        "writable_storage": [f"{folder}/zarr", f"sqlite:///{folder}/tables.db"],
        "specs": [{"name": "CatalogOfBlueskyRuns", "version": "3.0"}],
    }
    exporter = {"application/json-seq": "bluesky_tiled_plugins.exporters:json_seq_exporter"}
    config = {
        "trees": [{"path": "/", "tree": "catalog", "args": arguments}],
        "media_types": {"BlueskyRun": exporter},
    }
    (folder / "config.yml").write_text(json.dumps(config))
    command = ["serve", "config", folder / "config.yml", "--host", HOST, "--port", str(port)]
    server = subprocess.Popen(
        [sys.executable, "-m", "tiled", *command],
        env={**os.environ, "TILED_SINGLE_USER_API_KEY": KEY},
    )
    while server.poll() is None:
        with socket.socket() as probe:
            if probe.connect_ex((HOST, port)) == 0:
                return server
        time.sleep(0.1)
    raise RuntimeError("the Tiled server did not start")


@pytest.mark.usefixtures("feeder", "quick_catalogs")
def test_runs_wait_in_the_journal_while_the_server_is_down(
    tmp_path, monkeypatch, caplog, empty_database
):
    monkeypatch.setattr(background, "PATIENCE_S", 250)  # a busy machine
    port = free_port()
    url = f"http://{HOST}:{port}"
    store = Store(tmp_path / "data", catalog_url=url)
    monkeypatch.setenv("TILED_API_KEY", KEY)
    uids = save(store, wave_run(), feed_catalog=True)
    assert "safe in the journal" in caplog.text

    server = serve(tmp_path / "server", port, empty_database)
    try:
        for key, why in [("wrongkey", "refused the key"), ("", "not set")]:
            monkeypatch.setenv("TILED_API_KEY", key)
            with pytest.raises(InputError, match=why):
                open_catalog(store.path, catalog_url=url)
        monkeypatch.setenv("TILED_API_KEY", KEY)
        uids += save(store, compose(), feed_catalog=True)
        assert not (store.path / "catalog").exists()
        journals = (store.path / "journal").rename(tmp_path / "aside")  # nothing to catch up from
        catalog = open_catalog(store.path, catalog_url=url)
        assert list(catalog) == uids
        assert_holds_waves(catalog[uids[0]])

        journals.rename(store.path / "journal")
        shutil.rmtree(store.path / "delivered")
        assert list(open_catalog(store.path, catalog_url=url)) == uids
        local = open_catalog(store.path)
        for uid in uids:
            assert repr(list(local[uid].documents())) == repr(list(catalog[uid].documents()))
    finally:
        server.kill()
        server.wait()
    assert KEY not in caplog.text
    assert not any(KEY.encode() in p.read_bytes() for p in store.path.rglob("*") if p.is_file())


@pytest.mark.parametrize(
    "url", [f"http://{HOST}/?api_key={KEY}", f"http://me:{KEY}@{HOST}", KEY, f"http://{HOST}:{KEY}"]
)
def test_a_bad_address_is_refused_without_being_repeated(tmp_path, url):
    with pytest.raises(InputError) as refusal:
        Store(tmp_path, catalog_url=url)
    assert KEY not in str(refusal.value)
