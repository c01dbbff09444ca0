"""Each imperfection of ordinary parts, alone, is corrected, budgeted or refused by its name.

The benches are otherwise ideal and their figures are stated, so no assumed term can hide an error.
"""

import dataclasses
import math

import numpy as np
import pytest

from ampm_bluesky import MeasurementError, plans
from ampm_bluesky.analysis import Settings
from tests import benches, truth
from tests.direct import Lab
from tests.marks import slow

EXACT = {
    "attenuator_db": 40.0,
    "pump_isolation_db": 200,
    "reference_isolation_db": 200,
    "relay_repeatability_db": 0,
    "relay_repeatability_deg": 0,
    "digitizer_bits": 32,
    "digitizer_inl_lsb": 0,
}
NO_ERRORS = benches.NO_BUDGET_ERRORS | truth.NO_DEPTH_ERRORS


def ideal_lab(stated=None, **tables):
    settings = Settings(**EXACT | (stated or {}))
    return Lab(settings=settings, **benches.ideal(errors=NO_ERRORS, **tables))


def calibrate(lab):
    return lab.run(plans.calibrate(lab.bench, depth_method="probe-tone"))


def assert_within(lab, found, times=4):
    scores = {name: e / q.u for name, (e, q) in truth.errors(lab.config, found).items()}
    assert max(map(abs, scores.values())) < times, scores


def expanded_db(quantity):
    return truth.db(1 + quantity.expanded / quantity.value)


@pytest.fixture(scope="module")
def ideal():
    return calibrate(ideal_lab())


def test_what_can_be_corrected_leaves_neither_error_nor_uncertainty():
    pickup = {f"{port}_db": (-85, -88) for port in ("detector_i", "detector_q")}
    pickup |= {f"{port}_db": (-75, -78) for port in ("power_detector", "system_pm", "system_am")}
    lab = ideal_lab(
        pickup=pickup,
        audio={"skew_ns": 900, "gain_percent": (1, 1), "amplitude_mv": (0.4, 0.4)},
        detector={"lowpass_hz": 100e3, "lowpass_mismatch_percent": 5},
        power_detector={"video_hz": 10e3},
        lockin={"hysteresis_uv": 50, "settling": 5},
        digitizer={"jitter_ns": 2e4},
    )
    found = calibrate(lab)
    assert_within(lab, found)
    assert not found.warnings
    # Uncorrected, the pick-up alone is worth 0.4 dB, and the video pole 0.06 dB.
    assert expanded_db(found["system"].k_phi) < 0.035
    assert found["modulator"].skew.value == pytest.approx(900e-9, abs=15e-9)
    # Two poles at 100 kHz and 5 % apart differ in delay by 5 % of 1/(2π·100 kHz).
    assert abs(found["detector"].skew.value) == pytest.approx(0.05 / (math.tau * 1e5), rel=0.1)
    assert found["linearity"].arm_i.offset.value == pytest.approx(0.4e-3, abs=5e-5)
    # Uniform over 20 µs.
    assert found["system"].timing_jitter == pytest.approx(20e-6 / math.sqrt(12), rel=0.6)
    alpha, phi = truth.true_phasors(lab.config, found, 0, 1)
    assert truth.db(alpha / phi) < -70


@pytest.mark.parametrize(
    ("tables", "stated", "source"),
    [
        (
            {"harmonics": {"second_dbc": -55, "third_dbc": -58, "modulator_third_db": -48}},
            {},
            "harmonics, in the probe tone",
        ),
        slow(
            {"leaks": {"pump_isolation_db": 40, "reference_isolation_db": 42}},
            {"pump_isolation_db": 40, "reference_isolation_db": 42},
            "probe leaking into the pump",
        ),
        slow(
            {"switches": {"pull_percent": 0.8, "load_vswr": 1.3, "through_vswr": 1.3}},
            {},
            "pull of the modulator switch, gain",
        ),
        (
            {"digitizer": {"bits": 12, "noise_lsb": 0.15}},
            {"digitizer_range": 0.5},
            "digitizer's steps",
        ),
    ],
    ids=["harmonics", "leaks", "switches", "no dither"],
)
def test_what_cannot_be_corrected_is_budgeted(ideal, tables, stated, source):
    lab = ideal_lab(stated, **tables)
    found = calibrate(lab)
    assert_within(lab, found)
    k_phi = found["system"].k_phi
    assert k_phi.budget()[0].source.startswith(source)
    assert k_phi.assumed_share < 0.05
    assert k_phi.u > 5 * ideal["system"].k_phi.u
    alpha, phi = truth.true_phasors(lab.config, found, 0, 1)
    assert truth.db(alpha / phi) < max(found["pump_phase"].residual_am_db + 6, -75)


@pytest.mark.parametrize(
    ("tables", "plan", "message"),
    [
        ({"preset": "careless"}, plans.calibrate_modulator, "harmonics.*3f₀.*low-pass filter"),
        (
            {"pickup": {"detector_i_db": (-62, -62)}},
            plans.calibrate_modulator,
            "I-Q detector.*pick-up.*grounding",
        ),
        (
            {"pickup": {"system_pm_db": (-45, -200)}},
            plans.calibrate_system,
            "phase detector.*pick-up.*grounding",
        ),
        (
            {"switches": {"open_when_off": True, "load_vswr": 1.8}},
            plans.calibrate,
            "path switch is reflective.*terminated",
        ),
        (
            {"faults": {"modulator_loss_db": 1.0}},
            plans.calibrate_system,
            r"modulator's gain is -[01]\.[09].*modulator switch",
        ),
    ],
    ids=["harmonics", "pick-up, I-Q", "pick-up, system", "open switch", "gain"],
)
def test_a_refusal_names_the_cause_and_its_cure(calibrated, tables, plan, message):
    lab = Lab(**tables).calibrated(calibrated.calibration)
    with pytest.raises(MeasurementError, match=message):
        lab.run(plan(lab.bench))


@pytest.mark.parametrize(("preset", "verdict"), [("ordinary", "ok"), ("careless", "FAILED")])
def test_the_wiring_check_finds_a_missing_filter(preset, verdict):
    lab = Lab(preset=preset)
    (finding,) = (f for f in lab.run(plans.check_bench(lab.bench)) if f.item == "harmonics")
    assert finding.verdict == verdict
    assert ("low-pass" in finding.remedy) == (verdict == "FAILED")


def test_a_change_of_the_modulators_gain_does_not_reach_k_phi(ideal):
    lab = ideal_lab(faults={"modulator_loss_db": 0.3}).calibrated(ideal)
    system = lab.run(plans.calibrate_system(lab.bench))
    assert truth.db(system.k_phi.value / 0.3) == pytest.approx(0, abs=0.005)
    assert system.gain_change_db == pytest.approx(-0.3, abs=0.002)
    assert "modulator's gain is -0." in system.run.warnings[0]
    # The depth that was measured is no longer the modulator's.
    assert expanded_db(lab.bench.calibration.get().depth.phi_rms) > 0.3
    assert not lab.run(plans.verify(lab.bench)).run.warnings


def test_a_turn_that_the_last_stage_sees_widens_both_thetas(ideal):
    turned = {"modulator": {"theta_deg": 130.04}}
    lab = ideal_lab(**turned).calibrated(ideal)
    lab.run(plans.calibrate_system(lab.bench))
    found = lab.bench.calibration.get()
    for stage in ("pump_phase", "detector_phase"):
        assert found[stage].theta.u == pytest.approx(math.radians(0.04), rel=0.15)
    assert found["pump_phase"].residual_am_db == pytest.approx(truth.db(math.radians(0.04)), abs=1)
    # A depth that is measured again retires that stage, and must see the turn itself.
    lab.run(plans.measure_probe_tone(lab.bench))
    theta = lab.bench.calibration.get()["pump_phase"].theta
    assert theta.u == pytest.approx(math.radians(0.04), rel=0.15)
    # The term goes with the run that saw it.
    lab = ideal_lab().calibrated(found)
    lab.run(plans.calibrate_system(lab.bench))
    assert lab.bench.calibration.get()["pump_phase"].theta == ideal["pump_phase"].theta


def test_one_wide_code_of_the_converter_is_in_the_budget(ideal):
    lab = ideal_lab(digitizer={"bits": 12, "noise_lsb": 0.6}).calibrated(ideal)
    driver, step = lab.served["digitizer"].driver, 2 / 2**12
    measure = driver.measure
    driver.measure = lambda: {k: v + 0.25 * step * np.sign(v) for k, v in measure().items()}
    system = lab.run(plans.calibrate_system(lab.bench))
    k_phi = system.k_phi
    assert "phase detector changes with the depth" in system.run.warnings[0]
    # A square wave of a quarter step, on a tone of six steps.
    assert k_phi.value / 0.3 - 1 == pytest.approx(4 / math.pi * 0.25 / 6, rel=0.2)
    assert k_phi.u == pytest.approx(k_phi.value - 0.3, rel=0.3)


def test_the_power_ratio_is_taken_in_one_state_of_the_path_switch(ideal):
    # Only the attenuator's port reflects, and by the most that it can: 0.3 dB.
    switches = {"load_vswr": 1.5, "attenuator_vswr": 1.4, "through_vswr": 1, "off_vswr": 1}
    switches |= {"load_deg": 0, "attenuator_deg": 0}
    lab = ideal_lab(switches=switches).calibrated(ideal)
    found = lab.run(plans.measure_power_ratio(lab.bench)).phi_rms
    assert truth.db(found.value / ideal.depth.phi_rms.value) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("reading", range(4))
def test_one_wild_power_reading_of_a_pair_is_never_guessed_at(ideal, reading):
    lab = ideal_lab().calibrated(ideal)

    def spoil(name, doc):
        """The reading after "background" is of AM, and PM, carrier and both follow."""
        if name == "event" and "power_meter_power" in doc["data"] and doc["seq_num"] == 3 + reading:
            lab.inject(outlier="power_meter", outlier_size=0.03)

    lab.subscribers.append(spoil)
    with pytest.raises(MeasurementError, match=r"power meter's readings.*(wild|scatter)"):
        lab.run(plans.measure_power_ratio(lab.bench))


def test_the_phase_shifter_does_not_undo_the_null_of_a_leaky_switch(ideal):
    lab = ideal_lab(wiring={"isolation_db": 75}).calibrated(ideal)
    assert lab.run(plans.calibrate_modulator(lab.bench, phase_shifter=True)).leakage_db < -70


def test_a_depth_with_no_monitor_of_its_own_is_still_checked(ideal):
    """As that of a calibration by release 1.0.0."""
    before = ideal.only(("detector", "modulator", "linearity", "pump_phase"))
    old = before.with_result(dataclasses.replace(ideal["probe_tone"], video=None))
    lab = ideal_lab(faults={"modulator_loss_db": 1.0})
    for plan in (plans.verify, plans.calibrate_system):
        with pytest.raises(MeasurementError, match="modulator's gain"):
            lab.run(plan(lab.calibrated(old).bench))


@pytest.mark.parametrize("seed", [0, *map(slow, range(1, 5))])
def test_a_noisy_power_sensor_is_not_taken_for_drift(ideal, seed):
    tables = benches.ideal(errors=NO_ERRORS, power_meter={"relative_noise": 4.6e-4})
    lab = Lab(seed, Settings(**EXACT), **tables).calibrated(ideal)
    for plan in (plans.calibrate_pump_phase, plans.measure_probe_tone, plans.calibrate_system):
        assert not lab.run(plan(lab.bench)).run.warnings


def test_the_reported_am_includes_what_a_coarse_phase_leaves_in_quadrature():
    # 0.2 µs is 0.088° at the tone, which steps of 0.2° cannot make up for.
    lab = ideal_lab(audio={"skew_ns": 200, "phase_step_deg": 0.2}, modulator={"theta_deg": 45})
    found = calibrate(lab)
    expected = truth.db(math.tau * 1225 * 200e-9 / 2)
    assert found["pump_phase"].residual_am_db == pytest.approx(expected, abs=1.5)  # of one reading
    assert found["system"].residual_am_db == pytest.approx(expected, abs=1)
    assert_within(lab, found)


def test_harmonics_beyond_the_analyzers_reach_are_assumed_until_stated(ideal):
    def harmonics(**stated):
        lab = ideal_lab(stated, wiring={"analyzer_top_hz": 250e6}).calibrated(ideal)
        result = lab.run(plans.calibrate_modulator(lab.bench))
        return {each.order: each for each in result.harmonics}, result.run.warnings

    found, warnings = harmonics()
    assert [found[n].origin.basis for n in (2, 3)] == ["measured", "assumed"]
    assert (found[3].carrier_dbc, found[3].product_db) == (-30, -12)
    assert "harmonics_dbc" in warnings[0]
    found, warnings = harmonics(harmonics_dbc=-80, modulator_product_db=-70)
    assert (found[3].origin.basis, found[3].product_db, warnings) == ("stated", -70, ())
    assert found[5].origin.settings == ("higher_harmonics_db",)
    found, _ = harmonics(harmonics_dbc=-80, modulator_product_db=-70, higher_harmonics_db=-20)
    assert (found[5].origin.basis, found[5].product_db) == ("stated", -90)


def test_the_nominal_attenuator_is_an_assumed_term(ideal):
    def depth(**stated):
        tables = benches.ideal(errors=NO_ERRORS | {"attenuator_db": 0.9})
        lab = Lab(settings=Settings(**stated), **tables).calibrated(ideal)
        return lab.run(plans.measure_power_ratio(lab.bench)).phi_rms

    true, nominal, certified = ideal.depth.phi_rms.value, depth(), depth(attenuator_db=40.9)
    largest = nominal.budget()[0]
    assert (largest.basis, largest.settings) == ("assumed", ("attenuator_db",))
    assert 0.85 < truth.db(nominal.value / true) < expanded_db(nominal)
    assert certified.value == pytest.approx(true, rel=1e-3)
    assert not any("attenuator_db" in term.settings for term in certified.terms)


def test_the_check_between_the_methods_says_what_it_could_have_seen(calibrated):
    # The paper's 0.23 dB and a pad within ±1 dB, as standard uncertainties.
    u = math.hypot(26.5e-3, math.log(10) / 20 / math.sqrt(3))
    found = calibrated.calibration.depth.detectable_db
    assert found == pytest.approx(truth.db(1 + 1.96 * u), rel=0.03)


def test_the_depth_is_less_certain_away_from_the_tone(ideal):
    bench = ideal_lab().calibrated(ideal).bench
    bench.modulator.mode.set("calibrate").wait()
    bench.audio.frequency.set(1225).wait()
    bench.modulator.phi.set(5e-3).wait()
    assert expanded_db(bench.modulator.depth()[1]) < 0.01
    # ±0.1 dB, rectangular, up to 100 kHz, and ten times that at 1 MHz.
    for frequency, half_width_db in ((1e5, 0.1), (1e6, 1.0)):
        bench.audio.frequency.set(frequency).wait()
        alpha, phi = bench.modulator.depth()
        assert 20 / math.log(10) * phi.u / phi.value == pytest.approx(half_width_db / 3**0.5, 0.02)
        assert alpha.u / phi.value >= half_width_db / 100


def test_an_ordinary_bench_calibrates_verifies_and_measures():
    lab = Lab(preset="ordinary", dut={"white_pm_db": -110, "spurs": []})
    found = lab.run(plans.calibrate(lab.bench))
    assert_within(lab, found, 2)
    assert expanded_db(found["system"].k_phi) < 0.2
    assert not found.warnings
    assert not lab.run(plans.verify(lab.bench)).run.warnings
    noise = lab.run(plans.measure_noise(lab.bench, records=2, high=2e4))
    true = lab.config.dut.s_phi(np.array(noise.frequency))
    assert ((noise.phi.low <= true) & (true <= noise.phi.high)).mean() > 0.9
    assert 0 < min(noise.phi.assumed_share) < max(noise.phi.assumed_share) < 1
