"""Writes this version's store as a fixture: `python -m tests.stores.make`, once for a release.

Its records are shorter and coarser than a real one's, to keep it small. Never rewrite an old one.
"""

import json
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.running import stay_on_loopback

FOLDER = Path(__file__).parent
ARCHIVES = sorted(FOLDER.glob("*.tar.xz"))
_SHORTER = {
    "primary.depth._PROBE_SAMPLES": 2**12,
    "primary.system._SAMPLES": 2**10,
    "noise.response._SAMPLES": 2**12,
    "noise.averaging.SAMPLES": 2**13,
}


def unpack(archive, folder):
    """Returns the id of each piece of work, and the JSON that it gave when it was stored."""
    with tarfile.open(archive) as packed:
        packed.extraction_filter = getattr(tarfile, "data_filter", None)
        packed.extractall(folder)
    return json.loads((folder / "expected.json").read_text())


def coarse(measure):
    """Steps of 60 nV compress well."""
    return lambda: {key: np.round(record * 2**24) / 2**24 for key, record in measure().items()}


def write_runs(data):
    """One of each kind of stored work. Returns the id of each."""
    from ampm_bluesky import Store, plans
    from ampm_bluesky.plans.runner.stage import Stage
    from tests.direct import Lab

    lab, ids = Lab(), {}
    bench, driver = lab.bench, lab.served["digitizer"].driver
    driver.measure = coarse(driver.measure)
    for name, samples in _SHORTER.items():
        mock.patch(f"ampm_bluesky.plans.{name}", samples).start()
    ranging = Stage.range_digitizer
    Stage.range_digitizer = lambda self, rate, samples: ranging(self, rate, min(samples, 2**12))
    work = {
        "calibrate": plans.calibrate(bench),
        "measure": plans.measure_noise(bench, records=2, floor_records=1, high=2e4),
        "analyzer": plans.calibrate_analyzer(bench, offsets=[130, 1e4]),
        "crosscheck": plans.crosscheck(bench, methods=["sideband", "beat", "sideband_ratio"]),
    }
    with Store(data).writer(feed_catalog=False) as write:
        lab.subscribers.append(write)
        for name, plan in work.items():
            lab.run(plan)
            ids[name] = next(Store(data).runs()).start["ampm"]["id"]
    return ids


def reprocessed(data, identifier):
    from typer.testing import CliRunner

    from ampm_bluesky.cli.app import app

    command = ["reprocess", identifier, "--data", str(data), "--json"]
    return json.loads(CliRunner().invoke(app, command, catch_exceptions=False).stdout)


def main():
    from ampm_bluesky import __version__

    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder)
        expected = {
            name: {"id": identifier, "json": reprocessed(data, identifier)}
            for name, identifier in write_runs(data).items()
        }
        (data / "expected.json").write_text(json.dumps(expected))
        with tarfile.open(FOLDER / f"{__version__}.tar.xz", "x:xz") as archive:
            for name in ("journal", "expected.json"):
                archive.add(data / name, name)


if __name__ == "__main__":
    stay_on_loopback()
    main()
