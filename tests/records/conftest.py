import gzip
import json
from pathlib import Path

import pytest

from ampm_bluesky.records.store import Store

SAMPLE = Path(__file__).parents[3] / "shared" / "samples" / "aps_usaxs_2019.json.gz"


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "data")


@pytest.fixture
def usaxs():
    """Documents recorded at a beamline in 2019."""
    if not SAMPLE.exists():
        pytest.skip("the APS sample is not here")
    return [tuple(pair) for pair in json.loads(gzip.decompress(SAMPLE.read_bytes()))]
