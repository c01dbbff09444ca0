import types

import pytest

from ampm_bluesky import plans
from ampm_bluesky.analysis import Settings
from tests.cli.commands import stored
from tests.direct import Lab

BRIEF = Settings(record_time=0.4)


def small_lab(seed=0, **tables):
    return Lab(seed, BRIEF, preset="small", **tables)


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """The small preset, calibrated once with default settings. Copy `.data` before writing."""
    lab, data = Lab(preset="small"), tmp_path_factory.mktemp("small")
    calibration = stored(lab, data, plans.calibrate(lab.bench))
    return types.SimpleNamespace(calibration=calibration, config=lab.config, data=data)
