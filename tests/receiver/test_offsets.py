"""The depth away from the tone, and what is measured with it on the small bench."""

import math
import shutil
import types

import numpy as np
import pytest

from ampm_bluesky import LiveTables, Store, plans
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.notices import Code
from tests import truth
from tests.cli.commands import ampm, ampm_json, direct_bench, flat
from tests.direct import Lab
from tests.receiver.conftest import small_lab
from tests.reports.dcc import valid_dcc


def test_the_modulator_is_pure_and_of_known_depth_where_it_was_measured():
    # Outputs that droop by 1 dB and more at the ends, and unequally.
    card = {"output_highpass_hz": (10.0, 14.0), "output_lowpass_hz": (60e3, 75e3)}
    lab = small_lab(card=card)
    bench, offsets = lab.bench, [25.0, 40.0, 65.0, 310.0, 2900.0, 20e3, 30e3, 40e3]
    lab.run(plans.calibrate(bench))
    assert bench.modulator.measured_offsets is None
    lab.run(plans.calibrate_flatness(bench, offsets=offsets))
    assert bench.modulator.measured_offsets == (25, 40e3)

    for hertz in (*offsets, 32.0, 35e3, 15.0, 60e3):
        bench.audio.frequency.set(hertz).wait()
        bench.modulator.alpha.set(0).wait()
        bench.modulator.phi.set(0.002).wait()
        (alpha, phi), true = bench.modulator.depth(), truth.present_phasors(lab.state)
        assert abs(phi.value - abs(true[1])) < 4 * phi.u, hertz
        assert abs(true[0]) < 4 * alpha.u, hertz
        beyond = [term.source for term in phi.terms if "the measured" in term.source]
        assert bool(beyond) == (not 25 <= hertz <= 40e3)
        if hertz in offsets[3:]:
            assert truth.db(1 + phi.expanded / phi.value) < 0.05


def test_offsets_beyond_the_card_are_left_out_and_named(small, capsys):
    lab = Lab(preset="small").calibrated(small.calibration)
    lab.subscribers.append(LiveTables())
    found = lab.run(plans.calibrate_flatness(lab.bench, offsets=[1.0, 10e3, 200e3]))
    assert "only from 1225 Hz to 10000 Hz" in flat(capsys.readouterr().out)
    assert found.ends == (1225, 10e3)
    assert found.run.warning_codes == (Code.FLATNESS_ENDS,)


def test_a_step_of_gain_between_two_offsets_is_budgeted_or_refused(small):
    def flatness(step_db):
        lab = Lab(preset="small", faults={"modulator_loss_db": step_db, "after_readings": 9})
        bench = lab.calibrated(small.calibration).bench
        return lab.run(plans.calibrate_flatness(bench, offsets=[2e3, 3e3]))

    sound, stepped = flatness(0.0), flatness(0.07)
    assert 0.005 < sound.gain_i[-1] - stepped.gain_i[-1] < 2 * stepped.gain_u[-1]
    with pytest.raises(MeasurementError, match="gain moved"):
        flatness(0.5)


@pytest.mark.slow
def test_a_card_of_one_rate_measures_up_to_its_band():
    lab = small_lab(card={"rate_hz": 48e3, "halvings": 0})
    lab.run(plans.calibrate(lab.bench))
    lab.documents.clear()
    with pytest.raises(MeasurementError, match="no sample rate"):
        lab.run(plans.measure_noise(lab.bench, high=3e4))
    assert not lab.documents
    found = lab.run(plans.measure_noise(lab.bench, records=1))
    offsets = np.array(found.frequency)
    assert 10e3 < offsets[-1] < 12e3
    scores = (np.array(found.phi.value) - lab.config.dut.s_phi(offsets)) / found.phi.u
    assert np.mean(np.abs(scores) < 2.5) > 0.9


@pytest.fixture(scope="module")
def measured(small, tmp_path_factory):
    data = shutil.copytree(small.data, tmp_path_factory.mktemp("measured") / "data")
    with direct_bench("measure", lambda: Lab(1, preset="small")):
        found = ampm_json("measure", "--sim", "--records", 2, "--data", data)
    return types.SimpleNamespace(found=found, data=data)


def test_the_response_is_true_at_every_offset(small, measured):
    response = measured.found["response"]
    offsets, k_phi = np.array(response["frequency"]), response["k_phi"]
    gain = np.hypot(response["system_pm_phi_real"], response["system_pm_phi_imaginary"])
    u = np.hypot(k_phi["u"] / k_phi["value"], response["phi_shape_u"])
    assert np.all(np.abs(gain / truth.true_k_phi(small.config, offsets) - 1) < 3 * u)
    assert response["depth_measured"] == [offsets[0], offsets[-1]] == [10, 70e3]
    # The assumed ±0.1 dB would be 0.7 %.
    assert np.all(np.array(response["phi_shape_u"])[offsets > 100] < 0.003)


def test_the_noise_is_the_dut_s(small, measured):
    offsets, found = np.array(measured.found["frequency"]), np.array(measured.found["s_phi"])
    ratio = (found / small.config.dut.s_phi(offsets))[offsets > 1e3]
    assert 10 * math.log10(ratio.mean()) == pytest.approx(0, abs=0.15)


@pytest.mark.slow
def test_reprocessing_gives_the_same_and_says_where_the_depth_ends(measured):
    assert ampm_json("reprocess", measured.found["id"], "--data", measured.data) == measured.found
    shown = ampm("reprocess", measured.found["id"], "--data", measured.data).stdout
    assert "measured the depth from 10 Hz to 70000 Hz" in flat(shown)


@pytest.mark.slow
def test_later_commands_take_the_stored_depth(measured, tmp_path):
    data = shutil.copytree(measured.data, tmp_path / "data")
    with direct_bench("measure", lambda: Lab(2, preset="small")):
        ampm_json("measure", "--sim", "--records", 1, "--no-floor", "--data", data)
    stages = [run.stage for run in Store(data).runs()]
    assert stages.count("flatness") == stages.count("response") == 1


@pytest.mark.slow
def test_the_analyzer_s_correction_uses_the_measured_depth(small, tmp_path):
    data = shutil.copytree(small.data, tmp_path / "data")
    tables = {"instruments": {"noise_analyzer": True}}
    with direct_bench("analyzer", lambda: Lab(1, preset="small", **tables)):
        shown = ampm("analyzer", "--sim", "--offset", 310, "--offset", "40kHz", "--data", data)
    assert "measured the depth from 310 Hz to 40000 Hz" in flat(shown.stdout)
    assert "flatness_db" not in shown.stdout


def test_the_certificate_names_the_method_and_the_unit(small, tmp_path):
    page, dcc = tmp_path / "page.html", tmp_path / "dcc.xml"
    for path in (page, dcc):
        done = ampm("report", "--data", small.data, "--output", path, "--country", "DE")
        assert done.exit_code == 0, done.output
    text = flat(page.read_text())
    assert "heterodyne" in text
    assert "lock-in" not in text.lower()
    assert "I-Q detector" not in text
    valid_dcc(dcc)


@pytest.mark.slow
def test_a_short_delay_line_gives_an_oscillators_noise_and_its_delay(small):
    lab = small_lab(delay_line={"delay_ns": 3e3}).calibrated(small.calibration)
    result = lab.run(plans.measure_noise(lab.bench, system="delay-line", records=2))
    assert (result.blind, result.upper[-1]) == ((), 70e3)
    assert abs(result.delay.value - 3e-6) < result.delay.expanded < 0.3e-6
    truth = lab.config.oscillator.s_phi(np.array(result.frequency))
    assert np.mean((result.phi.low <= truth) & (truth <= result.phi.high)) > 0.85
    assert np.mean((result.phi.value / truth)[-20:]) == pytest.approx(1, abs=0.03)


def test_an_explicit_top_is_refused_where_the_same_default_is_lowered(small):
    lab = small_lab().calibrated(small.calibration)
    with pytest.raises(MeasurementError, match="no sample rate of 250000 Hz"):
        lab.run(plans.measure_noise(lab.bench, high=1e5))
