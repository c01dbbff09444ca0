"""Embed known errors, calibrate, and recover them."""

import json
import math

import event_model
import numpy as np
import pytest

from ampm_bluesky import InputError, Store, plans
from ampm_bluesky.analysis import Analysis, Calibration, Settings
from ampm_bluesky.contract.bench_file import BenchLimits
from tests import benches, truth
from tests.direct import Lab, stated_lab
from tests.marks import slow

UNCALIBRATED = {"power_meter_gain_db": 2, "lockin_gain": 0.9, "lockin_phase_deg": 20}


def corner(psi, epsilon, theta, polarity, rejection):
    return {
        "detector": {"psi_deg": -psi, "epsilon": epsilon, "theta_deg": theta - 90},
        "modulator": {"psi_deg": psi, "epsilon": -epsilon, "theta_deg": theta},
        "power_detector": {"polarity": polarity},
        "system": {"am_rejection_db": rejection, "k_alpha": 3.0},
    }


@pytest.mark.parametrize(
    ("bench", "errors", "options"),
    [
        (corner(10, 0.2, 180, 1, 15), UNCALIBRATED, {"depth_method": "power-ratio"}),
        (corner(-10, 0.2, -90, -1, 35), {"lockin_phase_deg": 90}, {"phase_shifter": True}),
        slow(
            corner(10, -0.2, 45, -1, 25), {"lockin_phase_deg": -170}, {"depth_method": "probe-tone"}
        ),
    ],
)
def test_the_targets_hold_at_the_corners(bench, errors, options):
    lab = Lab(**bench, errors=truth.NO_DEPTH_ERRORS | errors)
    found = lab.run(plans.calibrate(lab.bench, **options))
    limits = {"psi": 2e-4, "epsilon": 2e-4, "theta": 1e-3, "am_rejection": 0.3}
    for name, (error, quantity) in truth.errors(lab.config, found).items():
        assert abs(error) < limits.get(name.split()[-1], 1.15e-3 * abs(quantity.value)), name
    assert -math.pi < found["pump_phase"].theta.value <= math.pi
    alpha, phi = truth.true_modulation(lab.config, found, 0, 1)
    assert truth.db(alpha / phi) < -70
    alpha, phi = truth.true_modulation(lab.config, found, 1, 0)
    assert truth.db(phi / alpha) < -70
    assert found.to_json()["readings"] <= 200
    assert found.to_json()["bench_time"] <= 240
    assert not found.warnings
    events = [doc["data"] for name, doc in lab.documents if name == "event"]
    offsets = [abs(data.get(f"audio_offset_{arm}", 0)) for data in events for arm in "iq"]
    assert max(offsets) < BenchLimits().bias_v


@pytest.mark.slow
def test_the_uncertainty_holds_and_is_not_padded():
    scores = []
    for seed in range(4):
        lab = Lab(seed, **benches.draw(np.random.default_rng(seed), "ordinary"))
        errors = truth.errors(lab.config, lab.run(plans.calibrate(lab.bench)))
        scores += [error / quantity.u for error, quantity in errors.values()]
    assert np.abs(scores).max() < 4
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.4


def test_a_wrong_attenuator_certificate_is_exposed_and_does_not_reach_k_phi():
    lab = stated_lab(errors=truth.NO_DEPTH_ERRORS | {"attenuator_db": 0.9})
    found = lab.run(plans.calibrate(lab.bench))
    ratio = found["power_ratio"].phi_rms.value / found["probe_tone"].phi_rms.value
    assert truth.db(ratio) == pytest.approx(0.9, abs=0.01)
    too_deep = 10 ** (0.9 / 20)  # the paper's 2.65 % is of this, and not of the true depth
    assert found.depth.e_n == pytest.approx((too_deep - 1) / (1.96 * 26.5e-3 * too_deep), rel=0.03)
    assert "DISAGREE" in found.warnings[0]
    k_phi = found["system"].k_phi
    assert abs(truth.db(k_phi.value / 0.3)) < 0.02
    assert k_phi.expanded / k_phi.value == pytest.approx(ratio - 1, rel=0.01)


def test_each_depth_carries_its_own_budget(stated):
    found = stated.calibration
    paper, probe = found["power_ratio"].phi_rms, found["probe_tone"].phi_rms
    assert paper.u / paper.value == pytest.approx(26.5e-3, rel=5e-3)
    assert paper.budget()[0].source == "RF path"
    assert truth.db(1 + probe.u / probe.value) < 0.02
    assert (found.depth.method, found.depth.phi_rms.value) == ("probe-tone", probe.value)


def test_a_nominal_attenuator_adds_its_tolerance_to_the_power_ratio(calibrated):
    paper = calibrated.calibration["power_ratio"].phi_rms
    one_db = 0.1151 / math.sqrt(3)  # rectangular
    assert paper.u / paper.value == pytest.approx(math.hypot(26.5e-3, one_db), rel=0.01)


def test_documents_are_valid_strict_json_with_one_run_for_each_stage(calibrated):
    for name, document in calibrated.documents:
        text = json.dumps(document, allow_nan=False, default=lambda array: array[:3].tolist())
        event_model.schema_validators[event_model.DocumentNames[name]].validate(json.loads(text))
    starts = [doc["ampm"] for name, doc in calibrated.documents if name == "start"]
    assert [start["stage"] for start in starts] == list(calibrated.calibration)
    assert {(start["id"], start["simulated"]) for start in starts} == {
        (calibrated.calibration.id, True)
    }


def test_the_documents_alone_give_the_same_results(calibrated):
    analysis = Analysis()
    for name, document in calibrated.documents:
        analysis(name, document)
    assert analysis.results == list(calibrated.calibration.values())


def test_stages_run_alone_and_an_unswept_mixer_widens_theta():
    lab = stated_lab(modulator={"theta_deg": 22.5})
    with pytest.raises(InputError, match="builds on the detector stage"):
        lab.run(plans.calibrate_modulator(lab.bench))
    for plan in (plans.calibrate_detector, plans.calibrate_modulator, plans.calibrate_pump_phase):
        found = lab.run(plan(lab.bench))
    # Unequal compression of the arms turns the vector by about 3e-4 rad, and the null follows it.
    error = abs(found.theta.value - math.radians(22.5))
    (offset,) = (term.u for term in found.theta.terms if "amplitude offset" in term.source)
    assert 2e-4 < error < found.theta.k * math.sqrt(found.theta.u**2 - offset**2) < 1e-3
    assert offset < 3e-4 / 0.447  # what is assumed of the source, against the working drive
    assert found.residual_am_db < -70
    with pytest.raises(InputError, match="depth is not calibrated"):
        lab.run(plans.calibrate_system(lab.bench))


def test_repeating_a_stage_retires_what_was_built_on_it(calibrated):
    lab = Lab().calibrated(calibrated.calibration)
    lab.run(plans.calibrate_pump_phase(lab.bench))
    assert list(lab.bench.calibration.get()) == ["detector", "modulator", "linearity", "pump_phase"]


@pytest.mark.parametrize("change", [{"frequency": 120e6}, {"power": 7.0}])
def test_a_calibration_of_another_carrier_is_refused(calibrated, change):
    lab = Lab().calibrated(calibrated.calibration)
    for name, value in change.items():
        getattr(lab.bench.carrier, name).set(value).wait()
    with pytest.raises(InputError, match="made at 100 MHz and 10 dBm"):
        lab.run(plans.calibrate_system(lab.bench))
    assert not lab.documents


@pytest.mark.parametrize("md", [{"x": math.nan}, {"x": 1e20}, {1: "a"}, {"x": 1j}, {"ampm": 1}])
def test_metadata_that_cannot_be_stored_is_refused_before_the_run(md):
    lab = Lab()
    for plan in (plans.calibrate, plans.calibrate_detector):
        with pytest.raises(InputError, match="metadata"):
            lab.run(plan(lab.bench, md=md))
    assert not lab.documents


@pytest.mark.slow
def test_a_higher_tone_widens_the_probes_budget_until_it_is_refused(tmp_path):
    lab = Lab(settings=Settings(tone_frequency=2575))
    with Store(tmp_path).writer(feed_catalog=False) as write:
        lab.subscribers.append(write)
        found = lab.run(plans.calibrate(lab.bench))
    for name, (error, quantity) in truth.errors(lab.config, found).items():
        assert abs(error) < 3 * quantity.u, name

    later = Lab()
    later.run(plans.restore(later.bench, data=str(tmp_path)))
    assert later.bench.settings.get().tone_frequency == 2575
    other = Lab(settings=Settings(tone_frequency=5025))
    with pytest.raises(InputError, match="tone of 2575 Hz, not 5025"):
        other.run(plans.restore(other.bench, data=str(tmp_path)))
    with pytest.raises(InputError, match="probe's lines"):
        other.run(plans.calibrate(other.bench))
    assert not other.documents


@pytest.mark.slow
def test_other_settings_reach_the_bench():
    settings = Settings(tone_frequency=425, drive_current=150e-6, attenuator_db=50)
    lab = Lab(settings=settings, wiring={"attenuator_db": 50}, errors=truth.NO_DEPTH_ERRORS)
    found = lab.run(plans.calibrate(lab.bench))
    expected = 39.08 * 150e-6 / math.sqrt(10 * 50 * 6.31e-3)
    for method in ("power_ratio", "probe_tone"):
        assert found[method].phi_rms.value == pytest.approx(expected, rel=3e-3)
    assert found["system"].frequency == 425
    assert isinstance(found, Calibration)
