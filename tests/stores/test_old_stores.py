"""What a released version stored opens whole, and gives the same JSON keys and numbers.

If a change moves one of these numbers, it needs a new evaluation version: see analysis/evaluation.
"""

import functools
import json
import shutil
import types

import numpy as np
import pytest

from ampm_bluesky import Store, open_catalog, plans, report
from ampm_bluesky.analysis.evaluation import OVERCONFIDENT
from ampm_bluesky.analysis.results.base import plain
from ampm_bluesky.records.replay import Replay
from tests.cli.commands import stored
from tests.direct import Lab
from tests.stores.make import ARCHIVES, FOLDER, reprocessed, unpack

RELEASES = [archive.name.removesuffix(".tar.xz") for archive in ARCHIVES]
WITH_TRUTH = RELEASES[1:]  # 1.0.0 pinned no truth, no certificate's number and no warning's code
_QUICK = {"calibrate", "small-calibrate", "measure", "pll", "delay-line"}
# The fits of a nearly straight curve are ill-conditioned, and no result rests on them.
_UNPINNED = ("fits", "budget")
_WORDS = ("warnings", "notes")  # which may change, unlike the codes


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """A release's store at `.data`, which is shared, and what it pinned of its `.work`."""

    @functools.cache
    def store_of(release):
        data = tmp_path_factory.mktemp("released")
        return types.SimpleNamespace(data=data, work=unpack(FOLDER / f"{release}.tar.xz", data))

    return store_of


def assert_holds(found, expected, where):
    """Keys may be added. Numbers may differ as two linear algebra libraries do."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            if key == "warnings" and where.startswith("1.0.0"):
                assert sorted(found[key]) == sorted([*value, OVERCONFIDENT]), where
                assert [each for each in found[key] if each != OVERCONFIDENT] == value, where
            elif key not in _UNPINNED and (key not in _WORDS or where.startswith("1.0.0")):
                assert_holds(found[key], value, f"{where}.{key}")
    elif isinstance(expected, list):
        for index, (item, value) in enumerate(zip(found, expected, strict=True)):
            assert_holds(item, value, f"{where}[{index}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-6, abs=0), where
    else:
        assert found == expected, where


@pytest.mark.parametrize(
    ("release", "quick"),
    [
        *((release, True) for release in RELEASES),
        *(pytest.param(release, False, marks=pytest.mark.slow) for release in WITH_TRUTH),
    ],
)
def test_a_released_store_reprocesses_to_the_same_numbers(opened, release, quick):
    old = opened(release)
    store = Store(old.data)
    assert all(store.digest(run.uid) for run in store.runs())
    for name, work in old.work.items():
        if quick == (name in _QUICK or release not in WITH_TRUTH):
            assert_holds(reprocessed(old.data, work["id"]), work["json"], f"{release} {name}")


@pytest.mark.parametrize("release", WITH_TRUTH)
def test_the_pinned_numbers_agree_with_the_simulator_s_truth(opened, release):
    """Else the pins would only say that nothing has changed."""
    errors, covered = {}, []
    for name, work in opened(release).work.items():
        found = work["json"]
        assert work["truth"], name
        for path, true in work["truth"].items():
            if isinstance(true, list):
                low, value, high = (np.array(found[path + end]) for end in ("_low", "", "_high"))
                covered += ((low <= true) & (true <= high)).tolist()
                assert np.median(value / true) == pytest.approx(1, abs=0.3), (name, path)
                continue
            quantity = found
            for key in path.split("."):
                quantity = quantity[int(key) if key.isdigit() else key]
            errors[name, path] = abs(quantity["value"] - true) / quantity["expanded"]
    assert max(errors.values()) < 1.5, errors
    assert np.mean([error <= 1 for error in errors.values()]) >= 0.9, errors
    assert np.mean(covered) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("release", WITH_TRUTH)
def test_every_run_gives_its_stored_result(opened, release):
    """Also those that no JSON shows whole, such as a verification, a flatness and a floor."""
    store = Store(opened(release).data)
    replay = Replay(store)
    for run in store.runs():
        found = replay.result(run)
        then = type(found).load(store.stored_result(run.uid))
        assert_holds(plain(found), plain(then), f"{release} {run.stage}")


@pytest.mark.slow
@pytest.mark.parametrize("release", WITH_TRUTH)
def test_older_work_keeps_the_numbers_that_a_release_raised_it_to(opened, release):
    raised = json.loads((opened(release).data / "raised.json").read_text())
    assert raised["1.0.0.tar.xz"]
    for archive, pinned in raised.items():
        old = opened(archive.removesuffix(".tar.xz"))
        for name, then in pinned.items():
            now = reprocessed(old.data, old.work[name]["id"], "--evaluation", then["evaluation"])
            assert_holds(now, then, f"{release}, raising {archive} {name}")


@pytest.mark.slow
@pytest.mark.parametrize("release", WITH_TRUTH)
def test_a_released_store_s_documents_keep_their_numbers(opened, release):
    old = opened(release)
    for name, work in old.work.items():
        document = report(old.data, work["id"])
        assert document.number == work["number"], name
        assert "stored_result_differs" not in [warning.code for warning in document.warnings]
        if name in ("small-calibrate", "pll"):
            assert work["number"] in document.to_html()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["calibrate", "small-calibrate"])
@pytest.mark.parametrize("release", WITH_TRUTH)
def test_a_released_calibration_is_restored_on_its_bench(opened, release, name, tmp_path):
    old = opened(release)
    data, work = shutil.copytree(old.data, tmp_path / "data"), old.work[name]
    lab = Lab(seed=1, **work["bench"])
    restored = stored(lab, data, plans.restore(lab.bench, work["id"], data=str(data)))
    assert restored.verification.failure == ""
    assert restored["system"].k_phi.value == pytest.approx(work["json"]["system"]["k_phi"]["value"])


@pytest.mark.slow
@pytest.mark.parametrize("release", WITH_TRUTH)
def test_a_catalog_is_built_from_a_released_journal(opened, release, tmp_path):
    """Of the small bench's calibration, since each run takes Tiled half a second."""
    old = opened(release)
    work, data = old.work["small-calibrate"], shutil.copytree(old.data, tmp_path / "data")
    for path in (data / "journal").glob("*/*"):
        if work["id"] not in path.name:
            path.unlink()
    catalog = open_catalog(data)
    assert set(catalog) == set(work["json"]["runs"].values())
    k_phi = catalog[work["json"]["runs"]["system"]]["result"].read()["k_phi"].item()
    assert k_phi == pytest.approx(work["json"]["system"]["k_phi"]["value"])
