import gzip
import json
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from ampm_bluesky.loopback import HOST, free_port
from ampm_bluesky.records.catalog import folder
from ampm_bluesky.records.store import Store
from tests.facility.servers import started, wait_for

KEY = "0123secret4567"
SAMPLE = Path(__file__).parents[3] / "shared" / "samples" / "aps_usaxs_2019.json.gz"


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "data")


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    """What `tiled catalog init` makes. That takes seconds, so the tests copy it."""
    path = tmp_path_factory.mktemp("empty") / "catalog.db"
    command = [sys.executable, "-m", "tiled", "catalog", "init", f"sqlite:///{path}"]
    subprocess.run(command, check=True, capture_output=True)
    return path


@pytest.fixture(scope="session")
def server(tmp_path_factory, empty_database):
    """The address of a stock server, configured as the manual says. Tiled made its database."""
    folder, port = tmp_path_factory.mktemp("server"), free_port()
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

    def listening():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex((HOST, port)) == 0

    env = {**os.environ, "TILED_SINGLE_USER_API_KEY": KEY}
    with started([sys.executable, "-m", "tiled", *command], env=env) as process:
        wait_for(listening, "the Tiled server")
        yield f"http://{HOST}:{port}"


@pytest.fixture(scope="module")
def quick_catalogs(empty_database):
    """A catalog made in this process starts from that copy. A feeder still runs the command."""
    run_tiled = folder._run_tiled

    def copying(action, where):
        shutil.copy(empty_database, where) if action == "init" else run_tiled(action, where)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(folder, "_run_tiled", copying)
        yield


@pytest.fixture
def usaxs():
    """Documents recorded at a beamline in 2019."""
    if not SAMPLE.exists():
        pytest.skip("the APS sample is not here")
    return [tuple(pair) for pair in json.loads(gzip.decompress(SAMPLE.read_bytes()))]
