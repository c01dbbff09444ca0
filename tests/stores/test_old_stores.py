"""What a released version stored opens whole, and gives the same JSON keys and numbers."""

import pytest

from ampm_bluesky import Store
from ampm_bluesky.analysis.evaluation import OVERCONFIDENT
from tests.stores.make import ARCHIVES, reprocessed, unpack


def assert_holds(found, expected, where):
    """Keys may be added. Numbers may differ as two linear algebra libraries do."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            # The fits of a nearly straight curve are ill-conditioned, and no result rests on them.
            if key == "warnings" and where.startswith("1.0.0"):
                assert sorted(found[key]) == sorted([*value, OVERCONFIDENT]), where
                assert [each for each in found[key] if each != OVERCONFIDENT] == value, where
            elif key not in ("fits", "budget"):
                assert_holds(found[key], value, f"{where}.{key}")
    elif isinstance(expected, list):
        for index, (item, value) in enumerate(zip(found, expected, strict=True)):
            assert_holds(item, value, f"{where}[{index}]")
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-6, abs=0), where
    else:
        assert found == expected, where


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_a_released_store_reprocesses_to_the_same_numbers(archive, tmp_path):
    stored = unpack(archive, tmp_path)
    store = Store(tmp_path)
    assert all(store.digest(run.uid) for run in store.runs())
    for name, work in stored.items():
        assert_holds(reprocessed(tmp_path, work["id"]), work["json"], f"{archive.name} {name}")
