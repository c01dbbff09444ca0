import math

import numpy as np
import pytest

from ampm_bluesky.analysis import Analysis
from ampm_bluesky.analysis.classic.crosscheck import Comparison
from ampm_bluesky.analysis.classic.method import tone_level
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.plans.classic.crosscheck import PLANS, crosscheck
from tests.direct import Lab
from tests.truth import db

CLEAN = {"am_rejection_db": 60}


def measure(method, system=CLEAN, options=None, **config):
    lab = Lab(system=system, **config)
    return lab, lab.run(PLANS[method](lab.bench, **(options or {})))


def assert_right(lab, result):
    system = lab.config.system
    true = system.k_phi / math.hypot(1, 1225 / system.pm_bandwidth_hz)
    assert abs(result.k_phi.value - true) <= result.k_phi.expanded
    assert abs(db(result.k_phi.value / true)) < 0.1


def assert_safe(lab):
    assert not lab.state.is_on("synthesizer")
    assert not lab.state.is_on("noise_source")
    assert lab.state.route("path") == "through"


@pytest.mark.parametrize("method", PLANS)
def test_each_method_finds_the_gain_of_a_strong_slow_system(method):
    lab, result = measure(method, CLEAN | {"k_phi": 2.5, "pm_bandwidth_hz": 3e3})
    assert_right(lab, result)
    assert result.k_phi.budget()[0].kind == "B"
    assert db(1 + result.k_phi.expanded / result.k_phi.value) < 0.11
    noise = math.hypot(*(term.u for term in result.k_phi.terms if term.kind == "A"))
    assert db(1 + noise / result.k_phi.value) < 0.013
    assert_safe(lab)
    assert not lab.bench.calibration.get()

    replay = Analysis()
    for name, document in lab.documents:
        replay(name, document)
    assert replay.results == [result]


@pytest.mark.parametrize("gain", [0.5, 2.0])
def test_the_null_is_the_first_whatever_the_deviation_scale(gain):
    lab, result = measure("bessel_null", sources={"deviation_gain": gain})
    assert_right(lab, result)
    assert result.null_deviation * gain / 1225 == pytest.approx(2.405, abs=0.01)
    assert sum("analyzer_power" in doc["data"] for n, doc in lab.documents if n == "event") <= 15


def test_the_compression_of_a_sinusoidal_detector_is_taken_out():
    sources = {"deviation_gain": 2, "fm_flatness": 0, "deviation_linearity": 0}
    system = CLEAN | {"triangularity": 0.01, "asymmetry": 0}
    _, result = measure("fm_counter", system, sources=sources)
    assert result.compression == pytest.approx(0.4**2 / 8, rel=0.02)  # 1 − 2 J1(m)/m
    assert db(result.k_phi.value / 0.3) == pytest.approx(0, abs=0.002)


def test_the_beat_is_not_taken_for_a_sinusoid_and_covers_unequal_slopes():
    lab, result = measure("beat", CLEAN | {"triangularity": 0.98, "asymmetry": 0.01})
    assert_right(lab, result)
    assert math.pi / 4 < result.shape < 0.82
    assert result.k_phi.budget()[0].u == pytest.approx(0.005 * 0.3, rel=0.01)


def test_a_labs_own_tolerances_enter_the_budget():
    _, result = measure("fm_counter", options={"tolerances": {"fm_flatness": 0.05}})
    assert result.k_phi.u / result.k_phi.value == pytest.approx(0.05 / 3**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("method", "instrument", "after"),
    [
        ("sideband", "analyzer", 80),
        ("beat", "power_meter", 5),
        ("beat", "digitizer", 21),
        ("fm_counter", "counter", 0),
        ("bessel_null", "analyzer", 21),
    ],
)
def test_an_outlier_does_not_reach_the_result(method, instrument, after):
    assert_right(*measure(method, faults={"outlier": instrument, "after_readings": after}))


@pytest.mark.parametrize(
    ("method", "faults", "message"),
    [
        ("sideband", {"cable_off": "synthesizer"}, "analyzer finds the sideband .* far below"),
        ("sideband", {"cable_off": "system_pm"}, "digitizer sees no beat"),
        ("noise", {"cable_off": "system_pm"}, "digitizer sees little or none"),
        ("beat", {"cable_off": "synthesizer"}, "power meter sees little or nothing"),
        ("beat", {"frozen": "power_meter"}, "power meter is frozen"),
        ("beat", {"frozen": "digitizer"}, "digitizer is frozen"),
        ("beat", {"stuck_unseen": "path"}, "still sees the carrier"),
        ("fm_counter", {"frozen": "counter"}, "counter is frozen"),
        ("fm_counter", {"cable_off": "system_pm"}, "dc does not follow"),
        ("bessel_null", {"cable_off": "analyzer"}, "analyzer, the carrier does not fall"),
        ("sideband_ratio", {"cable_off": "analyzer"}, "analyzer sees no carrier"),
    ],
)
def test_a_fault_is_named_with_a_remedy(method, faults, message):
    lab = Lab(faults=faults)
    with pytest.raises(MeasurementError, match=message) as caught:
        lab.run(PLANS[method](lab.bench))
    assert "Check" in caught.value.remedy
    assert_safe(lab)
    assert lab.state.settings["synthesizer"]["power"] < 19  # never turned up blindly


def test_a_synthesizer_that_is_off_frequency_is_refused():
    record = np.cos(2 * np.pi * 1227 * np.arange(2**14) / 2**14)
    point = {"digitizer_a": record, "digitizer_sample_rate": 2.0**14}
    assert tone_level(point, 1227, "beat") == pytest.approx(1, abs=1e-3)
    with pytest.raises(MeasurementError, match="Lock the second synthesizer"):
        tone_level(point, 1225, "beat")


def test_absent_and_failing_methods_leave_the_others(calibrated):
    lab = Lab(absent=["noise_source"], faults={"frozen": "counter"})
    lab.calibrated(calibrated.calibration)
    methods = ["noise", "fm_counter", "bessel_null"]
    rows = Comparison(lab.run(crosscheck(lab.bench, methods=methods))).rows
    assert [row.status for row in rows] == ["ok", "skipped", "failed", "ok"]
    assert "no noise source" in rows[1].reason
    assert "counter is frozen" in rows[2].reason
    assert rows[3].e_n < 1
    assert lab.bench.calibration.get() is calibrated.calibration


@pytest.mark.parametrize(
    ("plan", "options", "message"),
    [
        (crosscheck, {}, "No primary k_φ"),
        (crosscheck, {"methods": ["bessel"]}, "no method 'bessel'"),
        (crosscheck, {"tolerances": {"fm_flatnes": 0.1}}, "Did you mean 'fm_flatness'"),
        (PLANS["sideband"], {"level_db": math.nan}, "from -70 to -30"),
    ],
)
def test_bad_input_is_refused_before_anything_moves(plan, options, message):
    lab = Lab()
    with pytest.raises(InputError, match=message):
        lab.run(plan(lab.bench, **options))
    assert not lab.documents
