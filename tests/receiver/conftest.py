import types

import pytest

from ampm_bluesky import plans
from tests.cli.commands import stored
from tests.direct import Lab


def small_lab(seed=0, settings=None, **tables):
    """The small bench, with short records unless `settings` says otherwise."""
    return Lab(seed, {"record_time": 0.4} | (settings or {}), preset="small", **tables)


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """The small preset, calibrated once with default settings. Copy `.data` before writing."""
    lab, data = Lab(preset="small"), tmp_path_factory.mktemp("small")
    calibration = stored(lab, data, plans.calibrate(lab.bench))
    return types.SimpleNamespace(calibration=calibration, config=lab.config, data=data)
