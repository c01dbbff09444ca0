import shutil

import pytest

from ampm_bluesky import InputError, Store, plans, reprocess
from tests.direct import Lab


@pytest.mark.slow
def test_old_tones_are_not_given_the_depth_of_another_modulator(calibrated, tmp_path):
    data = shutil.copytree(calibrated.data, tmp_path / "data")
    first, same, changed = Lab(), Lab(1), Lab(2, modulator={"a1": 0.25})
    with Store(data).writer(feed_catalog=False) as write:
        for lab in (first, same, changed):
            lab.subscribers.append(write)
        first.calibrated(calibrated.calibration)
        analyzer = first.run(plans.calibrate_analyzer(first.bench, offsets=[1005]))
        ids = [lab.run(plans.calibrate(lab.bench)).id for lab in (same, changed)]

    again = reprocess(data, analyzer.run.id, calibration_id=ids[0])
    found, before = (r.points[0].correction.value for r in (again[analyzer.run.stage], analyzer))
    assert found == pytest.approx(before, abs=0.01)
    assert "assumes that the modulator was the same" in again.warnings[0]
    with pytest.raises(InputError, match="cannot say how deep"):
        reprocess(data, analyzer.run.id, calibration_id=ids[1])
