import numpy as np
import pytest
from matplotlib.figure import Figure

from ampm_bluesky import Store
from ampm_bluesky.analysis.calibration import CHECKLIST
from ampm_bluesky.analysis.stage import CALLBACKS
from ampm_bluesky.reports.live.stage_plots import draw_stage


@pytest.fixture(scope="module")
def documents(calibrated):
    store = Store(calibrated.data)
    return {run.stage: list(store.documents(run.uid)) for run in calibrated.calibration.runs}


def drawn(stage, documents):
    callback, figure = CALLBACKS[stage](), Figure()
    for name, document in documents:
        callback(name, document)
    assert draw_stage(callback, figure)
    return figure


def line(axes, label):
    return next(np.array(each.get_data()) for each in axes.lines if each.get_label() == label)


@pytest.mark.parametrize("stage", [stage for stage in CHECKLIST if stage != "heterodyne"])
def test_every_stage_draws_from_its_start_to_its_end(stage, documents):
    whole = documents[stage]
    for count in (1, len(whole) // 2):
        assert drawn(stage, whole[:count]).axes
    figure = drawn(stage, whole)
    assert "SIMULATED" in figure.get_suptitle()
    assert all(len(axes.lines) >= 2 and axes.get_xlabel() for axes in figure.axes)


def test_the_ellipse_becomes_a_circle(documents):
    axes = drawn("detector", documents["detector"]).axes[0]
    assert np.ptp(np.hypot(*line(axes, "as read"))) > 0.03
    assert np.hypot(*line(axes, "corrected")) == pytest.approx(1, abs=3e-3)


def test_the_rotation_puts_am_on_x_and_pm_on_y(documents):
    axes = drawn("detector_phase", documents["detector_phase"]).axes[0]
    assert line(axes, "AM after R(θ)")[:, 1] == pytest.approx([1, 0], abs=1e-3)
    assert line(axes, "PM after R(θ)")[:, 1] == pytest.approx([0, 1], abs=1e-3)
