"""Stored runs with other settings, or by one depth method."""

import shutil

import pytest

from ampm_bluesky import InputError, Store, plans, reprocess
from ampm_bluesky.analysis import Settings
from tests.cli.commands import ampm, ampm_json, flat, remove_run, stored
from tests.direct import Lab


@pytest.fixture
def data(calibrated, tmp_path):
    return shutil.copytree(calibrated.data, tmp_path / "data")


def test_a_given_key_replaces_the_stored_one_and_counts_as_stated(calibrated, tmp_path):
    (tmp_path / "s.toml").write_text("cable_gain_u = 0.01\ntone_frequency = 1225\n")
    options = ("reprocess", "--data", calibrated.data, "--settings", tmp_path / "s.toml")
    found = ampm_json(*options)
    epsilon = found["detector"]["epsilon"]
    assert epsilon["budget"][0]["basis"] == "stated"
    assert epsilon["u"] == pytest.approx(0.01 * (1 + epsilon["value"]), rel=0.01)
    assert epsilon["assumed_share"] < 0.01
    assert (found["changed_settings"], found["warnings"]) == (["cable_gain_u"], [])
    assert "cable_gain_u" not in found["settings_to_state"]
    assert "cable_gain_u" in calibrated.calibration.to_json()["settings_to_state"]
    assert "RE-EVALUATED with another cable_gain_u." in ampm(*options).stdout
    for settings in ({"cable_gain_u": 0.01}, Settings(cable_gain_u=0.01), str(options[-1])):
        assert reprocess(calibrated.data, settings=settings).to_json() == found


def test_the_file_of_the_measurement_changes_nothing(tmp_path):
    # Against the default sweep, this drive alone would be refused.
    given = {"drive_current": 6.3e-4, "sweep_current": 1.1e-3, "attenuator_db": 40.0}
    lab = Lab(settings=Settings(**given))
    live = stored(lab, tmp_path, plans.calibrate_detector(lab.bench))
    for settings in (given, {"drive_current": 6.3e-4}):
        again = reprocess(tmp_path, live.run.id, settings=settings)
        assert (again["detector"], again.changed) == (live, ())


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"settings": {"drive_current": 1e-3}}, r"drive_current = 0.001 \(measured with 0.000316"),
        ({"settings": {"probe_db": "low"}}, "probe_db = 'low'"),
        ({"settings": {"attenuator_db": 40}, "attenuator_db": 40}, "twice.*attenuator_db"),
        ({"settings": {"vswrr": 1.1}}, "Did you mean 'vswr'"),
        ({"settings": {"vswr": 0.5}}, "out of range"),
        ({"settings": 3}, "TOML file"),
        ({"settings": "absent.toml"}, "absent.toml"),
        ({"depth_method": "probe_tone"}, "Choose from both, power-ratio, probe-tone"),
        ({"evaluation": 1}, "made under evaluation version 2"),
        ({"evaluation": 0}, "no evaluation version 0"),
        ({"evaluation": 99}, "no evaluation version 99"),
        ({"evaluation": "2"}, "whole number"),
    ],
)
def test_what_cannot_be_done_is_refused(calibrated, keywords, message):
    with pytest.raises(InputError, match=message):
        reprocess(calibrated.data, **keywords)


def test_one_depth_method_holds_for_all_that_builds_on_it(calibrated, data):
    lab = Lab().calibrated(calibrated.calibration)
    tones = stored(lab, data, plans.calibrate_analyzer(lab.bench, offsets=[1005]))

    def evaluated(method, loss):
        return reprocess(data, tones.run.id, depth_method=method, attenuator_db=loss)

    # A pad that loses 1 dB more means a depth that is 1 dB less, by the power ratio alone.
    for method, other, shift in (
        ("power-ratio", "probe_tone", 1),
        ("probe-tone", "power_ratio", 0),
    ):
        low, high = evaluated(method, 40), evaluated(method, 41)
        assert other not in high
        assert (high.depth.method, high.depth.e_n, high.warnings) == (method, None, [])
        ratio = high["system"].k_phi.value / low["system"].k_phi.value
        assert ratio == pytest.approx(10 ** (shift / 20))
        first, second = (r["analyzer_correction"].points[0].correction for r in (low, high))
        assert first.value - second.value == pytest.approx(shift, abs=1e-9)

    found = ampm_json("reprocess", "--data", data, "--depth-method", "probe-tone")
    assert (found["warnings"], found["changed_settings"]) == ([], ["depth_method"])
    shown = flat(
        ampm("reprocess", tones.run.id, "--data", data, "--depth-method=probe-tone").stdout
    )
    assert "RE-EVALUATED by the probe-tone depth alone" in shown
    assert reprocess(data, depth_method="both").to_json() == calibrated.calibration.to_json()


@pytest.mark.slow
def test_a_method_that_was_not_measured_is_refused(tmp_path):
    lab = Lab()
    live = stored(lab, tmp_path, plans.calibrate(lab.bench, depth_method="power-ratio"))
    for method in ("probe-tone", "both"):
        with pytest.raises(InputError, match="not measured by the probe-tone method"):
            reprocess(tmp_path, depth_method=method)
    assert reprocess(tmp_path, depth_method="power-ratio").to_json() == live.to_json()


def test_a_missing_run_refuses_only_the_changes_that_it_takes_part_in(calibrated, data):
    lab = Lab().calibrated(calibrated.calibration)
    later = stored(lab, data, plans.verify(lab.bench)).run.id
    remove_run(data, calibrated.calibration["detector"].run.uid)
    assert reprocess(data, later, attenuator_db=40.1, depth_method="power-ratio").changed
    with pytest.raises(InputError, match=r"detector stage's run .* \(cable_gain_u\)"):
        reprocess(data, later, settings={"cable_gain_u": 0.01})
    remove_run(data, calibrated.calibration["system"].run.uid)
    for change in ({"attenuator_db": 40.1}, {"depth_method": "power-ratio"}):
        with pytest.raises(InputError, match=r"system stage's run .* is not in this store"):
            reprocess(data, later, **change)
    assert len(list(Store(data).runs())) == 7
