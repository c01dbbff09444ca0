"""The calibration by the receiver, against the simulator's truth."""

import math

import pytest

from ampm_bluesky import Store, plans
from ampm_bluesky.analysis import Settings
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.notices import Code
from ampm_bluesky.records.reprocess import reprocess
from tests import benches, truth
from tests.cli.commands import stored
from tests.direct import Lab
from tests.marks import slow
from tests.receiver.conftest import BRIEF, small_lab


def calibrated(lab, **options):
    """The calibration, which must hold the truth."""
    found = lab.run(plans.calibrate(lab.bench, **options))
    scores = {name: error / q.u for name, (error, q) in truth.errors(lab.config, found).items()}
    assert max(map(abs, scores.values())) < 4, scores
    return found


def test_the_small_bench_meets_its_targets(small):
    found, summary = small.calibration, small.calibration.to_json()
    assert found.depth.method == "heterodyne"
    assert not found.warnings
    assert summary["readings"] <= 30
    assert summary["bench_time"] <= 60
    for name, (error, quantity) in truth.errors(small.config, found).items():
        assert abs(error) < 3 * quantity.u, name
    for depth in (found.depth.phi_rms, found.depth.alpha_rms):
        assert truth.db(1 + depth.expanded / depth.value) < 0.02
    alpha, phi = truth.true_phasors(small.config, found, 0, 1)
    assert truth.db(alpha / phi) < -60
    assert found["pump_phase"].modulo_pi


def test_the_stored_runs_give_the_same_numbers(small):
    assert reprocess(data=small.data).to_json() == small.calibration.to_json()


@pytest.mark.parametrize("seed", [1, slow(2)])
def test_a_drawn_bench(seed):
    calibrated(small_lab(seed, **benches.small(seed)))


@pytest.mark.parametrize("theta_deg", [-135.0, slow(90.0)])
def test_with_dc_and_switches_the_lo_is_nulled_and_theta_is_whole(theta_deg):
    lab = small_lab(
        modulator={"theta_deg": theta_deg, "psi_deg": -9.0, "epsilon": 0.18},
        instruments={"path": True, "injection": True},
        card={"dc_coupled_outputs": True},
    )
    found = calibrated(lab)
    true = truth.true_modulator(lab.config, found)["theta"]
    assert abs(math.remainder(found["pump_phase"].theta.value - true, math.tau)) < 0.02
    assert found["modulator"].leakage_db < -40
    assert "modulator's LO leakage" not in [t.source for t in found["system"].k_phi.terms]


@pytest.mark.parametrize("offset_ppm", [-300.0, 17.65, *map(slow, (30.0, 45.0, 59.8, 300.0))])
def test_an_lo_is_found_wherever_it_starts(offset_ppm):
    """Beyond the band, with the beat on the tone, on the carrier, and on the wrong side of it."""
    found = calibrated(small_lab(receiver_lo={"offset_ppm": offset_ppm}))
    assert abs(found["modulator"].receiver.lo_offset) == pytest.approx(
        100 * abs(offset_ppm), abs=30
    )


@pytest.mark.parametrize("dropout", ["input_lost", slow("output_repeated")])
def test_a_record_with_a_dropout_is_taken_again(small, dropout):
    lab = small_lab(faults={"dropout": dropout, "dropout_records": 2})
    assert calibrated(lab).to_json()["readings"] > small.calibration.to_json()["readings"]


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"lo_dead": True}, "no beat"),
        ({"cable_off": "receiver_rf"}, "no beat"),
        ({"cable_off": "audio_q"}, "no sidebands|not steady"),
        ({"dropout": "input_lost", "dropout_records": 99}, "dropouts"),
    ],
)
def test_a_fault_is_named(faults, words):
    lab = small_lab(faults=faults)
    with pytest.raises(MeasurementError, match=words):
        lab.run(plans.calibrate(lab.bench))
    assert lab.state.settings["receiver"]["output"] == "off"


@pytest.mark.parametrize(
    ("follows", "hotter_db", "warns"), [slow(0.5, 9, False), (0.5, 15, True), slow(1.1, 12, True)]
)
def test_the_budget_holds_a_receiver_near_compression(small, follows, hotter_db, warns):
    hotter = {
        "compression_dbm": small.config.receiver.compression_dbm - hotter_db,
        "compression_db_per_lo_db": follows,
    }
    found = calibrated(Lab(preset="small", receiver=hotter))
    warned = Code.RECEIVER_COMPRESSES in [notice.code for notice in found.warnings]
    assert warned == warns


def test_an_inverted_drive_is_named():
    lab = small_lab()
    inverted = lab.config.modulator.model_copy(update={"psi_deg": 178.0})
    lab.state.config = lab.config.model_copy(update={"modulator": inverted})
    with pytest.raises(MeasurementError, match="inverted"):
        lab.run(plans.calibrate(lab.bench))


@pytest.mark.parametrize("after_readings", [2, slow(3), 6, slow(8), slow(11)])
def test_a_step_of_gain_bends_neither_epsilon_nor_the_linearity(small, after_readings):
    lab = small_lab(faults={"modulator_loss_db": 0.15, "after_readings": after_readings})
    if after_readings in (2, 11):  # between the two arms' records at the working drive
        with pytest.raises(MeasurementError, match="since ε was measured"):
            lab.run(plans.calibrate(lab.bench))
        return
    found = lab.run(plans.calibrate(lab.bench))
    for stage, name in (("linearity", "compression"), ("modulator", "epsilon")):
        now, before = (getattr(each[stage], name) for each in (found, small.calibration))
        assert abs(now.value - before.value) < 4 * math.hypot(now.u, before.u)
        assert now.u < 4 * before.u


@pytest.mark.slow
def test_a_card_of_one_rate_calibrates_with_a_high_tone():
    settings = Settings(record_time=0.4, tone_frequency=6025.0)
    calibrated(Lab(0, settings, preset="small", card={"rate_hz": 48e3, "halvings": 0}))


def test_the_lo_is_set_in_whole_hertz(small):
    events = (
        doc
        for run in small.calibration.runs
        for name, doc in Store(small.data).documents(run.uid)
        if name == "event"
    )
    settings = {event["data"].get("receiver_frequency", 0) for event in events}
    assert len(settings) > 3
    assert all(hertz == round(hertz) for hertz in settings)


@pytest.mark.slow
def test_the_sweep_stays_within_a_weak_card():
    found = calibrated(small_lab(card={"output_peak_v": 1.0}))
    assert 0.9 < found["linearity"].arm_i.top <= 1.0


def test_a_system_with_no_low_pass_gets_a_wider_budget(small):
    found = calibrated(small_lab(filters={"output_db": 0.0}))
    assert Code.HARMONICS_AT_SYSTEM in [notice.code for notice in found.warnings]
    assert found["system"].k_alpha.u > 2 * small.calibration["system"].k_alpha.u


@pytest.mark.slow
def test_on_a_full_bench_the_other_methods_check_the_receiver():
    lab = Lab(settings=BRIEF, preset="ordinary")
    found = calibrated(lab, depth_method="heterodyne")
    assert found.depth.method == "heterodyne"
    assert {"power_ratio", "probe_tone"} < set(found)

    lab.inject(modulator_loss_db=1.0)
    lab.run(plans.measure_heterodyne(lab.bench))
    (warning,) = lab.bench.calibration.get().depth.warnings
    assert warning.code == Code.DEPTH_METHODS_DISAGREE


@pytest.mark.parametrize(
    ("preset", "method", "words"),
    [("small", "probe-tone", "with its receiver"), ("careful", "heterodyne", "without: receiver")],
)
def test_a_method_that_the_bench_lacks_is_refused(preset, method, words):
    lab = Lab(preset=preset, instruments={"receiver": preset == "small"})
    with pytest.raises(InputError, match=words):
        lab.run(plans.calibrate(lab.bench, depth_method=method))


@pytest.mark.parametrize("plan", [plans.verify, plans.calibrate_pump_phase])
def test_no_calibration_crosses_between_the_two_kinds_of_bench(small, stated, plan):
    for preset, other in (("careful", small), ("small", stated)):
        lab = Lab(preset=preset).calibrated(other.calibration)
        with pytest.raises(InputError, match="same bench as then"):
            lab.run(plan(lab.bench))
        assert not lab.documents


@pytest.mark.slow
def test_an_interrupted_calibration_goes_on(tmp_path):
    lab = small_lab(faults={"cable_off": "system_pm"})
    with pytest.raises(MeasurementError, match="phase detector"):
        stored(lab, tmp_path, plans.calibrate(lab.bench))
    lab = small_lab(1)
    found = stored(lab, tmp_path, plans.resume(lab.bench, data=str(tmp_path)))
    stages = [doc["ampm"]["stage"] for name, doc in lab.documents if name == "start"]
    assert stages == ["verification", "system"]
    error, k_phi = truth.errors(lab.config, found)["k_phi"]
    assert abs(error) < 3 * k_phi.u


def test_a_verification_passes_and_then_sees_the_depth_move(small):
    lab = Lab(1, preset="small").calibrated(small.calibration)
    assert abs(lab.run(plans.verify(lab.bench)).depth_change_db) < 0.005
    lab.inject(modulator_loss_db=0.3)
    with pytest.raises(MeasurementError, match="the depth"):
        lab.run(plans.verify(lab.bench))


@pytest.mark.parametrize("cable", ["", "receiver_rf", "audio_i", "system_pm"])
def test_the_wiring_check(cable):
    lab = small_lab(faults={"cable_off": cable})
    findings = lab.run(plans.check_bench(lab.bench))
    assert any(finding.verdict == "FAILED" for finding in findings) == bool(cable)


def test_every_stream_has_records_of_one_length_as_a_tiled_writer_needs(small):
    store, lengths = Store(small.data), set()
    for name, document in store.documents(small.calibration["system"].run.uid):
        if name == "descriptor" and "digitizer_a" in document["data_keys"]:
            lengths.add((document["uid"], *document["data_keys"]["digitizer_a"]["shape"]))
        elif name == "event" and "digitizer_a" in document["data"]:
            assert (document["descriptor"], len(document["data"]["digitizer_a"])) in lengths
    assert len(lengths) > 1
