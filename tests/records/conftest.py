import gzip
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from ampm_bluesky.records.catalog import folder
from ampm_bluesky.records.store import Store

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
