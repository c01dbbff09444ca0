"""Oscillators on the simulated bench, in a loop and on a delay line."""

import json
import re
import shutil

import numpy as np
import pytest
from bluesky.preprocessors import plan_mutator
from bluesky.utils import RequestStop

from ampm_bluesky import InputError, MeasurementError, Store, plans
from ampm_bluesky.contract.fields import Status
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.plans.noise.measure import Measurement
from ampm_bluesky.plans.noise.oscillators import sweep_oscillator
from tests.cli.commands import ampm, ampm_json, direct_bench, flat
from tests.direct import Lab

# As in the simulator's defaults, in rad²/Hz at 1 Hz, from 1/f⁴ to white.
TERMS = 10 ** (np.array([-38, -52, -75, -115, -140]) / 10)
BRIEF = {"records": 2, "floor": False}


def assert_true(frequency, low, value, high, oscillators):
    frequency = np.array(frequency)
    truth = oscillators * np.polyval(TERMS, 1 / frequency)
    assert np.mean((low <= truth) & (truth <= high)) > 0.85
    assert abs(10 * np.log10(np.mean((value / truth)[frequency > 100]))) < 0.15


def assert_result_true(result, oscillators):
    assert_true(result.frequency, result.phi.low, result.phi.value, result.phi.high, oscillators)


def measured(calibrated, tmp_path, *words):
    data = shutil.copytree(calibrated.data, tmp_path / "data")
    with direct_bench("measure", Lab):
        done = ampm("measure", "--sim", "--data", data, "--records", 2, "--json", *words)
    found = json.loads(done.stdout)
    assert_true(*(found[key] for key in ("frequency", "s_phi_low", "s_phi", "s_phi_high")), 1)
    assert not any("alpha" in key for key in (*found, *found["response"]))
    return found, data


def test_like_oscillators_in_a_loop_are_stored_and_reprocessed(calibrated, tmp_path):
    words = ("--system", "pll", "--like-oscillators", "--csv", tmp_path / "a.csv")
    found, data = measured(calibrated, tmp_path, *words)
    # |s²/(s² + K·s + K·f_z)|² = 1/2, with K = 0.3 V/rad × 30 dB × 0.1 × 150 Hz/V and f_z = 200 Hz.
    k = 0.3 * 10**1.5 * 0.1 * 150
    square = np.roots([1, 2 * k * 200 - k**2, -((k * 200) ** 2)]).max()
    assert found["loop_bandwidth"]["value"] == pytest.approx(square**0.5, rel=0.02)
    assert found["pair"] == "each"
    assert "each of two like oscillators" in (tmp_path / "a.csv").read_text("utf-8")
    again = ampm_json("reprocess", found["id"], "--data", data)
    for key in ("s_phi", "s_phi_u", "jitter", "pair", "response"):
        assert again[key] == found[key]
    ampm("report", found["id"], "--data", data, "--output", tmp_path / "a.html")
    assert "only if the two are equally noisy" in flat((tmp_path / "a.html").read_text("utf-8"))


def test_a_delay_line_leaves_out_its_nulls_and_says_so(calibrated, tmp_path):
    (tmp_path / "mask").write_text("1e3,-80\n9e4,-80\n")
    words = ("--system", "delay-line", "--csv", tmp_path / "a.csv", "--fit")
    found, _ = measured(calibrated, tmp_path, *words, "--limit", tmp_path / "mask")
    assert (found["limit"]["verdict"], found["limit"]["undecided"]) == ("undecided", [])
    assert found["limit"]["uncovered"] == [pytest.approx(found["blind"][0])]
    fitted = {term["exponent"]: term for term in found["fit"]["terms"]}
    for n in (0, -2):
        assert abs(fitted[n]["b"] - TERMS[4 + n]) < 3 * fitted[n]["b_u"] < TERMS[4 + n] / 2
    assert abs(found["delay"]["value"] - 20e-6) < 3 * found["delay"]["u"] < 20e-9
    assert np.ravel(found["blind"]) == pytest.approx([42.5e3, 57.5e3, 92.5e3, 1e5], rel=1e-3)
    lower, upper = np.array(found["lower"]), np.array(found["upper"])
    assert not any(((lower < high) & (upper > low)).any() for low, high in found["blind"])
    floor = np.interp([1e3, 1e4], found["frequency"], np.log10(found["s_phi_floor"]))
    assert floor[0] - floor[1] == pytest.approx(2, abs=0.2)
    text = (tmp_path / "a.csv").read_text("utf-8")
    assert "without spurs or blind offsets" in text
    assert "42.5 kHz to 57.5 kHz" in text


@pytest.mark.slow
def test_a_short_lines_delay_comes_from_pm_on_one_arm(calibrated):
    lab = Lab(delay_line={"delay_ns": 500}).calibrated(calibrated.calibration)
    response = lab.run(sweep_oscillator(lab.bench, "delay-line", 1e5, 0.1, 2, None))
    assert abs(response.delay.value - 500e-9) < response.delay.u < 20e-9
    # 0.3 V/rad and 30 dB, less what the line's loss of 3 dB costs the saturated mixer.
    k_phi = 0.3 * 10**1.5 * np.tanh(3 * 10**-0.15) / np.tanh(3)
    assert abs(response.k_phi.value - k_phi) < response.k_phi.u
    assert not response.run.warnings


@pytest.mark.slow
def test_a_short_line_is_swept_without_its_delay_if_the_selector_lacks_the_route(calibrated):
    lab = Lab(delay_line={"delay_ns": 2000}).calibrated(calibrated.calibration)
    driver = lab.served["selector_a"].driver
    write = driver.write

    def refusing(name, value):
        if value == "delay_line_unmodulated":
            raise DriverError(Status.REFUSED, "the bench file has no such route")
        write(name, value)

    driver.write = refusing
    response = lab.run(sweep_oscillator(lab.bench, "delay-line", 1e5, 0.1, 2, None))
    assert response.delay is None
    assert response.run.warning_codes == ("delay_unmeasured",)


def test_am_in_a_loop_is_in_the_band_and_is_no_pm_spur(calibrated):
    """Through a rejection of 25 dB, this AM raises the white phase noise by 1.8 dB."""
    spurs = [(3300, -60, "am"), (7700, -60, "am"), (7700, -74, "pm")]
    spurs = [dict(zip(("frequency_hz", "level_dbc", "kind"), s, strict=True)) for s in spurs]
    lab = Lab(oscillator={"white_am_db": -115, "spurs": spurs}).calibrated(calibrated.calibration)
    result = lab.run(plans.measure_noise(lab.bench, system="pll", records=1, floor=False))
    white = np.array(result.frequency) > 1e4
    assert (np.array(result.phi.low)[white] < 2 * TERMS[-1]).all()
    assert result.flags()["am_leak"][white].all()
    (spur,) = result.spurs
    assert spur.frequency == pytest.approx(7700, abs=10)
    assert abs(spur.power[1] - 2 * 10**-7.4) < 2 * spur.u[1]


@pytest.mark.slow
def test_the_noise_of_channel_b_does_not_pass_for_am(calibrated):
    """The mixer and the detector both give 0.5 V for α, so it would pass for the whole floor."""
    lab = Lab(digitizer={"bits": 12, "noise_lsb": 0.5}).calibrated(calibrated.calibration)
    result = lab.run(
        plans.measure_noise(lab.bench, system="delay-line", records=1, floor_records=1)
    )
    slow = (np.array(result.frequency) > 500) & (np.array(result.frequency) < 2500)
    assert np.median(np.divide(result.leaked_am, result.phi.floor)[slow]) < 0.3


@pytest.mark.parametrize(
    ("system", "tables", "words"),
    [
        ("pll", {"pll": {"detuning_hz": 1e3}}, "clips, as when the loop is out of lock"),
        ("pll", {"pll": {"detuning_hz": 1e6}}, "does not show the reference PM"),
        ("delay-line", {"delay_line": {"quadrature_deg": 20}}, "out of quadrature"),
    ],
)
def test_a_mixer_out_of_lock_or_quadrature_is_refused_at_once(calibrated, system, tables, words):
    lab = Lab(**tables).calibrated(calibrated.calibration)
    with pytest.raises(MeasurementError, match=words):
        lab.run(plans.measure_noise(lab.bench, system=system))
    assert lab.state.readings < 10


def strike(lab, fast_records, **faults):
    """Once the oscillator's run has so many fast records."""
    steps = []

    def watch(name, document):
        steps.append(document["data"].get("step") if name == "event" else None)
        if steps[-1] == "fast" and steps.count("fast") == fast_records:
            lab.inject(**faults)

    return watch


@pytest.mark.slow
def test_a_cycle_slip_fails_the_run_and_spoils_nothing_before_it(calibrated, tmp_path):
    data = shutil.copytree(calibrated.data, tmp_path / "data")
    lab = Lab(pll={"amplifier_db": 6, "filter_gain": 1.6}).calibrated(calibrated.calibration)
    with Store(data).writer(feed_catalog=False) as write:
        lab.subscribers += [write, strike(lab, 3, cycle_slips=1)]
        with pytest.raises(MeasurementError, match="slipped a cycle") as raised:
            lab.run(plans.measure_noise(lab.bench, system="pll", records=6, floor=False))
    identifier = re.search(r'reprocess\(data, "(\w+)', flat(str(raised.value)))[1]
    found = ampm_json("reprocess", identifier, "--data", data)
    assert "no_closing_check" in found["warning_codes"]
    assert found["pair"] == "sum"
    assert_true(*(found[key] for key in ("frequency", "s_phi_low", "s_phi", "s_phi_high")), 2)


def test_only_a_loop_has_like_oscillators():
    with pytest.raises(InputError, match="does not measure a pair"):
        next(plans.measure_noise(Lab().bench, system="delay-line", like_oscillators=True))


@pytest.mark.slow
def test_a_beat_beyond_the_band_during_the_averaging_fails_the_run(calibrated):
    lab = Lab().calibrated(calibrated.calibration)
    lab.subscribers.append(strike(lab, 1, detuning_hz=1e6))
    with pytest.raises(MeasurementError, match=r"lost lock.*between records"):
        lab.run(plans.measure_noise(lab.bench, system="pll", **BRIEF))


@pytest.mark.slow
def test_a_stop_during_the_averaging_gives_a_checked_result(calibrated):
    lab = Lab().calibrated(calibrated.calibration)
    measurement = Measurement("pll", records=50, floor=False)

    asked = []

    def stop():
        raise RequestStop
        yield

    def after_two_records(message):
        fast = sum(doc.get("data", {}).get("step") == "fast" for _, doc in lab.documents)
        if fast < 2 or asked:
            return None, None
        asked.append(message)
        return stop(), None

    result = lab.run(plan_mutator(measurement.plan(lab.bench), after_two_records))
    assert measurement.stopped
    assert (result.stopped_early, result.lacks_closing_check) == (True, False)
    assert_result_true(result, 2)


@pytest.mark.slow
def test_poor_isolation_is_refused(calibrated):
    lab = Lab(pll={"isolation_db": 45}).calibrated(calibrated.calibration)
    with pytest.raises(MeasurementError, match="injection-locked"):
        lab.run(plans.measure_noise(lab.bench, system="pll", **BRIEF))


@pytest.mark.slow
def test_the_sweep_follows_a_peak_of_20_db(calibrated):
    lab = Lab(pll={"integrator_hz": 6e3}).calibrated(calibrated.calibration)
    assert_result_true(lab.run(plans.measure_noise(lab.bench, system="pll", **BRIEF)), 2)
