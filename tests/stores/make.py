"""Writes this version's store as a fixture: `python -m tests.stores.make`, once for a release.

Its records are far shorter than a real one's, to keep it small. Never rewrite an old one.
Beside the journal, expected.json holds what each piece of work gave, and the simulator's truth.
raised.json holds what the earlier releases' work gives under this evaluation version.
"""

import json
import os
import tarfile
import tempfile
from pathlib import Path

from ampm_bluesky.loopback import free_port, loopback_environment

FOLDER = Path(__file__).parent
ARCHIVES = sorted(FOLDER.glob("*.tar.xz"))


def unpack(archive, folder):
    """Returns the id of each piece of work, and the JSON that it gave when it was stored."""
    with tarfile.open(archive) as packed:
        packed.extraction_filter = getattr(tarfile, "data_filter", None)
        packed.extractall(folder)
    return json.loads((folder / "expected.json").read_text())


def reprocessed(data, identifier, *options):
    from tests.cli.commands import ampm_json

    return ampm_json("reprocess", identifier, "--data", data, *options)


def raised(evaluation):
    found = {}
    for archive in ARCHIVES:
        with tempfile.TemporaryDirectory() as folder:
            found[archive.name] = {
                name: reprocessed(folder, work["id"], "--evaluation", evaluation)
                for name, work in unpack(archive, Path(folder)).items()
                if work["json"].get("evaluation", 1) < evaluation
            }
    return found


def _anonymous(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def main():
    from ampm_bluesky import __version__, report
    from ampm_bluesky.analysis.evaluation import CURRENT_EVALUATION
    from tests.stores.work import write_runs

    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder)
        expected = write_runs(data)
        for work in expected.values():
            work["json"] = reprocessed(data, work["id"])
            work["number"] = report(data, work["id"]).number
        (data / "expected.json").write_text(json.dumps(expected))
        (data / "raised.json").write_text(json.dumps(raised(CURRENT_EVALUATION)))
        with tarfile.open(FOLDER / f"{__version__}.tar.xz", "x:xz") as archive:
            for name in ("journal", "expected.json", "raised.json"):
                archive.add(data / name, name, filter=_anonymous)


if __name__ == "__main__":
    os.environ.update(loopback_environment(free_port()))  # before anything imports ophyd
    main()
