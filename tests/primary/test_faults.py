"""Every fault ends in the right result, or in a failure that names instrument, cause and remedy."""

import re

import pytest

from ampm_bluesky import MeasurementError, plans
from ampm_bluesky.analysis import Settings
from tests import truth
from tests.direct import Lab, stated_lab
from tests.marks import slow

DETECTOR, MODULATOR = plans.calibrate_detector, plans.calibrate_modulator
PUMP, RATIO, PROBE = plans.calibrate_pump_phase, plans.measure_power_ratio, plans.measure_probe_tone
PHASE, SYSTEM = plans.calibrate_detector_phase, plans.calibrate_system
THETA_MOVED = "power detector now sees.*pump phase has moved"

FAILURES = [
    (DETECTOR, {"cable_off": "detector_q"}, "lock-in amplifier reports 'unlocked'"),
    (DETECTOR, {"cable_off": "synthesizer"}, "lock-in amplifier reports 'unlocked'"),
    (MODULATOR, {"cable_off": "detector_i"}, "almost nothing on the I-Q detector's I output"),
    (MODULATOR, {"cable_off": "modulator"}, "spectrum analyzer does not follow"),
    (MODULATOR, {"cable_off": "audio_q"}, "spectrum analyzer has no minimum"),
    (PUMP, {"cable_off": "power_detector"}, "power meter does not see|lock-in amplifier sees no"),
    (RATIO, {"cable_off": "power_meter"}, "power meter sees no"),
    (PROBE, {"cable_off": "synthesizer"}, "digitizer sees no probe"),
    (SYSTEM, {"cable_off": "system_pm"}, "digitizer sees no modulation at the system's phase"),
    (DETECTOR, {"swap_iq": True}, "I and Q cables are swapped"),
    (MODULATOR, {"swap_iq": True}, "I and Q are swapped"),
    (DETECTOR, {"sideband_below": True}, "wrong side of the carrier"),
    (PUMP, {"lockin_overload": True, "after_readings": 9}, "lock-in amplifier reports 'overload'"),
    (PUMP, {"lockin_unlock": True, "after_readings": 9}, "lock-in amplifier reports 'unlocked'"),
    (RATIO, {"nan": "power_meter"}, "power meter reports 'invalid'"),
    (DETECTOR, {"overflow": "voltmeter"}, "voltmeter reports 'overload'"),
    (DETECTOR, {"frozen": "lockin", "after_readings": 8}, "lock-in amplifier is frozen"),
    (MODULATOR, {"frozen": "analyzer"}, "spectrum analyzer is frozen"),
    (RATIO, {"frozen": "power_meter", "after_readings": 7}, "power meter is frozen"),
    (PROBE, {"frozen": "digitizer"}, "digitizer is frozen"),
    (SYSTEM, {"carrier_drift_db_per_s": 0.01}, "power meter shows the carrier|digitizer.*scatter"),
    (SYSTEM, {"theta_drift_deg_per_s": 0.07}, THETA_MOVED),
    (PUMP, {"theta_drift_deg_per_s": 0.5}, "lock-in amplifier's readings.*drifting"),
    (MODULATOR, {"mains_on_tone_v": 2e-5}, "lock-in amplifier's readings.*mains harmonic"),
    (MODULATOR, {"clamped": "audio"}, "audio source's .* clamped or stuck"),
    (RATIO, {"stuck": "path"}, "carrier path switch's route reads back through"),
    (RATIO, {"stuck_unseen": "path"}, "power meter reports 'overload'"),
    (PHASE, {"stuck_unseen": "selector"}, "image of the corrected modulator"),
    (PUMP, {"reset": "audio", "after_readings": 9}, "audio source's .* during the stage"),
    (PUMP, {"reset": "lockin", "after_readings": 9}, "lock-in amplifier's sensitivity went"),
    (SYSTEM, {"stuck_unseen": "selector_b"}, "channels differ.*channel B selector"),
    (SYSTEM, {"carrier_lost": True}, "digitizer sees no modulation"),
]


def case_id(value):
    return getattr(value, "__name__", None) or str(value)[:50]


def assert_safe(lab):
    settings = lab.state.settings
    assert (settings["audio"]["output"], settings["synthesizer"]["output"]) == ("off", "off")
    assert (settings["injection"]["route"], settings["preamp"]["route"]) == ("off", "bypassed")
    assert settings["path"]["route"] == "through"


def assert_fails_by_name(lab, calibration, plan, message):
    lab.calibrated(calibration)
    with pytest.raises(MeasurementError, match=message) as failure:
        lab.run(plan(lab.bench))
    assert failure.value.remedy
    name, stop = lab.documents[-1]
    assert (name, stop["exit_status"], stop["reason"]) == ("stop", "fail", str(failure.value))
    assert "result" not in stop["num_events"]
    assert lab.bench.calibration.get() is calibration
    assert_safe(lab)


@pytest.mark.parametrize(("plan", "faults", "message"), FAILURES, ids=case_id)
def test_a_fault_fails_by_name_and_changes_nothing(calibrated, plan, faults, message):
    assert_fails_by_name(Lab(faults=faults), calibrated.calibration, plan, message)


def test_a_slow_drift_of_theta_fails_once_the_relays_cannot_explain_it(stated):
    lab = stated_lab(faults={"theta_drift_deg_per_s": 0.02})
    assert_fails_by_name(lab, stated.calibration, SYSTEM, THETA_MOVED)


@pytest.mark.parametrize(
    ("faults", "warning"),
    [
        ({"range_glitch": -0.45, "rounded": "audio"}, None),
        ({"outlier": "lockin", "after_readings": 59}, "One outlier.*lock-in.*modulator at the I-Q"),
        slow({"outlier": "digitizer", "after_readings": 171}, "One outlier.*digitizer.*system's"),
    ],
    ids=case_id,
)
def test_a_fault_that_can_be_borne_gives_the_right_result(faults, warning):
    lab = Lab(faults=faults)
    found = lab.run(plans.calibrate(lab.bench))
    for name, (error, quantity) in truth.errors(lab.config, found).items():
        assert abs(error) < 4 * quantity.u, name
    assert len(found.warnings) == bool(warning), found.warnings
    assert all(re.match(warning, text) for text in found.warnings)


@pytest.mark.parametrize(
    ("plan", "faults", "warning"),
    [
        (SYSTEM, {"carrier_drift_db_per_s": 1e-3}, "The carrier moved"),
        (SYSTEM, {"theta_drift_deg_per_s": 3e-3}, "pump phase θ has moved"),
        (PHASE, {"mains_on_tone_v": 1e-6}, "mains harmonic"),
    ],
    ids=case_id,
)
def test_a_fault_below_the_limits_still_warns(stated, plan, faults, warning):
    lab = stated_lab(faults=faults).calibrated(stated.calibration)
    assert warning in " ".join(lab.run(plan(lab.bench)).run.warnings)


def test_a_selector_stuck_on_the_power_detector_is_noticed(calibrated):
    lab = Lab(faults={"stuck_unseen": "selector_b"}).calibrated(calibrated.calibration)
    lab.state.settings["selector_b"]["route"] = "power_detector"
    assert "selector is stuck" in lab.run(SYSTEM(lab.bench)).run.warnings[0]


def test_an_am_rejection_beyond_the_noise_is_called_a_bound(calibrated):
    lab = Lab(system={"am_rejection_db": 140}).calibrated(calibrated.calibration)
    assert "lower bound" in lab.run(SYSTEM(lab.bench)).run.warnings[0]


def test_one_bad_reading_is_taken_again():
    lab = Lab()

    def spoil(name, doc):
        spoiled = name == "event" and doc["seq_num"] == 5 and "lockin_x" in doc["data"]
        lab.inject(nan="lockin" if spoiled else "")

    lab.subscribers.append(spoil)
    found = lab.run(DETECTOR(lab.bench))
    assert found.epsilon.value == pytest.approx(0.05, abs=2e-4)
    assert "failed 1 reading" in found.run.warnings[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"max_current": 1e-3}, "mixer's safe current"), ({"max_voltage": 1.0}, "source's range")],
)
def test_an_unsafe_drive_is_refused_before_it_is_written(calibrated, settings, message):
    lab = Lab(settings=Settings(**settings)).calibrated(calibrated.calibration)
    with pytest.raises(MeasurementError, match=message):
        lab.run(plans.calibrate_linearity(lab.bench))
    assert lab.state.settings["audio"]["amplitude_i"] == 0


def test_a_chain_that_fails_leaves_the_earlier_calibration_in_force(calibrated):
    lab = Lab(faults={"nan": "analyzer"}).calibrated(calibrated.calibration)
    with pytest.raises(MeasurementError, match="spectrum analyzer"):
        lab.run(plans.calibrate(lab.bench))
    assert lab.bench.calibration.get() is calibrated.calibration
