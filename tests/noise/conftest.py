import pytest

from ampm_bluesky import plans
from tests.direct import Lab


@pytest.fixture(scope="session")
def swept(calibrated):
    """The default calibration with its response."""
    lab = Lab().calibrated(calibrated.calibration)
    lab.run(plans.calibrate_response(lab.bench))
    return lab.bench.calibration.get()
