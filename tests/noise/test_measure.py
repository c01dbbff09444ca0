"""Noise measurements on the simulated bench, against its truth."""

import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from bluesky.utils import RunEngineInterrupted
from hypothesis import given
from hypothesis import strategies as st

from ampm_bluesky import plans
from ampm_bluesky.analysis import Analysis
from ampm_bluesky.analysis.noise.measurement import NoiseCallback
from ampm_bluesky.analysis.results.noise import NoiseResult
from ampm_bluesky.drawing.draw import new_figure
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.reports.spectra.noise import noise_json, noise_report
from ampm_bluesky.reports.spectra.spectrum_plot import spectrum_figure
from ampm_bluesky.theory.tones import sweep_frequencies
from benchmarks.noise import covered, white_error_db, white_mean
from tests.direct import Lab, stated_lab
from tests.marks import slow

SPURS = [(150, 1, -110), (730, 0, -115), (2170, 1, -105)]  # Hz, α or φ, dBc
LEAK = 10 ** (-25 / 20)


@pytest.fixture(scope="module")
def default(stated):
    lab = stated_lab(1).calibrated(stated.calibration)
    return lab, lab.run(plans.measure_noise(lab.bench, flatness_db=0))  # the simulator is flat


def check_spurs(result):
    assert len(result.spurs) == len(SPURS)
    for spur, (frequency, kind, dbc) in zip(result.spurs, SPURS, strict=True):
        assert spur.frequency == pytest.approx(frequency, abs=0.5)
        assert spur.detected == (kind == 0, kind == 1)
        assert 10 * np.log10(spur.power[kind] / 2) == pytest.approx(dbc, abs=0.25)


def last_result(lab):
    stored = [d["data"]["result"] for n, d in lab.documents if "result" in d.get("data", {})]
    return NoiseResult.load(stored[-1])


def check_poles(response):
    """Returns the frequencies, and the relative error of the AM leakage at each."""
    f = np.geomspace(10, 1e5, 90)
    (leak, phi), (alpha, _) = response.at(f).transpose(1, 2, 0)
    pm, am = 1 / (1 + 1j * f / 120e3), 1 / (1 + 1j * f / 200e3)
    np.testing.assert_allclose(abs(phi), 0.3 * abs(pm), rtol=1.5e-3)
    np.testing.assert_allclose(abs(alpha), 0.5 * abs(am), rtol=1.5e-3)
    return f, np.abs(leak / alpha / (0.3 * LEAK / 0.5 * pm / am) - 1)


def test_the_response_is_that_of_two_single_poles_also_between_its_points(calibrated):
    quiet = {"white_pm_db": -170, "white_am_db": -170}
    lab = Lab(audio={"skew_ns": 0, "mismatch_db": 0}, dut=quiet).calibrated(calibrated.calibration)
    response = lab.run(plans.calibrate_response(lab.bench))
    assert check_poles(response)[1].max() < 4e-3
    assert len(new_figure(response.charts()).axes) == 3


def test_unequal_drives_move_the_leakage_within_its_uncertainty(swept):
    response = swept["response"]
    f, error = check_poles(response)
    assert (error * LEAK < 2 * response.between(response.crosstalk_u, f)[0]).all()


@given(st.floats(2e4, 1e6), st.floats(100, 2e4))
def test_a_sweep_rises_from_10_hz_to_its_top_and_avoids_the_mains(high, tone):
    swept = np.array(sweep_frequencies(high, tone))
    assert (swept[0], swept[-1]) == (10, high)
    assert (swept[1:] / swept[:-1] > 1.08).all()
    assert not any(f % 50 == 0 or f % 60 == 0 for f in swept[1:-1] if f != tone)


def test_the_default_dut_is_recovered_with_its_spurs_and_integrals(default, stated):
    lab, result = default
    assert np.abs(white_error_db(result, lab.config.dut)).max() < 0.1
    assert covered(result, lab.config.dut).mean() > 0.87
    check_spurs(result)
    phase = np.sqrt(1e-14 * (1e5 - 10 + 40 * np.log(1e4)))
    assert abs(result.phase_rms.value - phase) < 3 * result.phase_rms.u < 0.01 * phase
    assert result.jitter.value == pytest.approx(phase / (2e8 * np.pi), rel=0.005, abs=0)
    assert not any(raised.any() for raised in result.flags().values())
    assert (result.calibration, result.run.warnings) == (stated.calibration.id, ())
    assert list(lab.bench.calibration.get()) == [*stated.calibration, "response"]
    assert lab.state.route("dut") == "in"


def test_documents_alone_give_the_same_result_though_an_event_comes_twice(default):
    lab, result = default
    analysis = Analysis()
    for name, document in lab.documents:
        for _ in range(1 + (document.get("data", {}).get("step") == "fast")):
            analysis(name, document)
    assert analysis.results[-1] == result


def test_memory_does_not_grow_with_the_records(default):
    documents = default[0].documents
    begin = max(k for k, (name, _) in enumerate(documents) if name == "start")
    callback = NoiseCallback()
    for name, document in documents[begin:-1]:
        callback(name, document)
    event = next(d for _, d in documents[begin:] if d.get("data", {}).get("step") == "fast")
    tracemalloc.start()
    for number in range(100, 130):
        data = event["data"] | {"digitizer_a": event["data"]["digitizer_a"].copy()}
        callback("event", event | {"seq_num": number, "data": data})
    del data
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 300_000  # the records were 15 MB


@pytest.mark.slow
def test_strong_am_through_a_leaky_mixer_and_a_wrong_digitizer():
    spurs = [{"frequency_hz": 3300, "level_dbc": -60, "kind": "am"}]
    dut = {"white_pm_db": -147, "white_am_db": -112, "spurs": spurs}
    lab = Lab(2, dut=dut, system={"am_rejection_db": 15}, errors={"digitizer_gain": 0.8})
    lab.run(plans.calibrate(lab.bench, depth_method="probe-tone"))
    result = lab.run(plans.measure_noise(lab.bench))
    assert np.abs(white_error_db(result, lab.config.dut)).max() < 0.1
    assert result.flags()["am_leak"].all()
    assert [spur.detected for spur in result.spurs] == [(True, False)]


def test_the_floor_is_subtracted_and_a_dut_far_under_it_is_unresolved(swept):
    lab = Lab(3, dut={"white_pm_db": -170, "white_am_db": -230}).calibrated(swept)
    result = lab.run(plans.measure_noise(lab.bench))
    flags = result.flags()
    assert white_mean(result, result.phi.value) == pytest.approx(1e-17, rel=0.023, abs=0)
    assert flags["pm_floor"].all()
    assert flags["am_unresolved"].mean() > 0.85
    assert 0.2 < flags["am_negative"].mean() < 0.8
    assert covered(result, lab.config.dut).mean() > 0.87
    assert min(noise_json(result)["s_alpha"]) < 0
    (legend,) = spectrum_figure(noise_report(result)).legends
    assert "system's floor of PM, subtracted" in [text.get_text() for text in legend.get_texts()]


def test_near_the_floor_the_uncertainty_is_that_of_a_brute_force_draw(swept):
    lab = Lab(3, dut={"white_pm_db": -178, "white_am_db": -230, "spurs": []}).calibrated(swept)
    lab.run(plans.measure_noise(lab.bench, records=3))
    begin = max(k for k, (name, _) in enumerate(lab.documents) if name == "start")
    stored = lab.documents[begin][1]["ampm"]["corrections"]["floor"]
    floor, response = NoiseResult.load(stored), swept["response"]

    def evaluated(floor_drift):
        drift = (floor_drift,) * len(floor.frequency)
        drifted = replace(floor, phi=replace(floor.phi, drift=drift))
        callback = NoiseCallback(swept.with_result(drifted))
        for name, document in lab.documents[begin:]:
            callback(name, document)
        return callback.result()

    assert evaluated(0.2).jitter is None  # the DUT is then within the floor's drift
    for floor_drift in (0.0, 0.02):
        result = evaluated(floor_drift)
        # Each trial has one error of scale and of shape for both runs, and a drift for each.
        rng, f = np.random.default_rng(0), np.array(result.frequency)
        scale, shape, in_dut, in_floor = rng.standard_normal((4, 20_000, 1))
        gain = 1 + scale * response.k_phi.u / response.k_phi.value
        gain = gain * (1 + shape * response.between(response.shape_u, f)[1])
        total, m = np.add(result.phi.value, result.phi.floor), np.array(result.averages)
        total = total * rng.gamma(m, 1 / m, gain.shape) * (1 + in_dut * result.phi.drift) ** 2
        m = np.array(floor.averages)
        bypassed = result.phi.floor * rng.gamma(m, 1 / m, gain.shape)
        drawn = (total - bypassed * (1 + in_floor * floor_drift) ** 2) * gain**2
        np.testing.assert_allclose(result.phi.u, drawn.std(axis=0), rtol=0.04)
        phase = np.sqrt(drawn @ np.subtract(result.upper, result.lower))
        assert result.phase_rms.u == pytest.approx(phase.std(), rel=0.06, abs=0)


def test_without_a_dut_switch_the_floor_stays_in_and_is_warned_of(swept):
    lab = Lab(absent=("dut",), dut={"white_pm_db": -200}).calibrated(swept)
    result = lab.run(plans.measure_noise(lab.bench, records=1))
    assert "floor was not measured" in result.run.warnings[0]
    assert white_mean(result, result.phi.value) > 0.5e-9**2 / 0.3**2


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"system": {"k_alpha": 0.51}}, "gain for α at"),
        ({"system": {"pm_bandwidth_hz": 100e3}}, "φ at 100000 Hz.*calibrate_response"),
        ({"faults": {"cable_off": "system_am", "after_readings": 9}}, "during the averaging"),
        ({"faults": {"frozen": "digitizer", "after_readings": 9}}, "frozen"),
    ],
)
def test_a_system_that_changed_gives_no_number(swept, config, message):
    lab = Lab(**config).calibrated(swept)
    with pytest.raises(MeasurementError, match=message):
        lab.run(plans.measure_noise(lab.bench, records=2, floor=False))


def test_slow_drift_widens_the_band_and_a_burst_is_warned_of(swept):
    faults = {"carrier_drift_db_per_s": 0.01, "outlier": "digitizer", "outlier_size": 0.2}
    lab = Lab(faults=faults | {"after_readings": 8}).calibrated(swept)
    result = lab.run(plans.measure_noise(lab.bench, records=2, floor=False))
    assert "band is widened" in " ".join(result.run.warnings)
    assert "between records" in " ".join(result.run.warnings)
    assert min(result.phi.calibration_u) > 0.03  # 0.2 dB is 4.7 %


def test_another_carrier_and_bad_options_are_refused_before_any_run(swept):
    lab = Lab().calibrated(swept)
    for options in ({"records": 0}, {"records": 1.5}, {"high": np.nan}, {"system": "dll"}):
        with pytest.raises(InputError):
            lab.run(plans.measure_noise(lab.bench, **options))
    lab.bench.carrier.power.set(7.0).wait()
    with pytest.raises(InputError, match="7 dBm"):
        lab.run(plans.measure_noise(lab.bench))
    assert not lab.documents


@pytest.mark.parametrize("command", ["wait", "create", "read", "save"])
def test_a_stop_at_any_message_leaves_a_valid_result_and_ends_the_outer_plan(swept, command):
    lab, threads = Lab().calibrated(swept), []

    def stop_once(message):
        steps = [d.get("data", {}).get("step") for _, d in lab.documents]
        if message.command == command and steps.count("fast") == 2 and not threads:
            threads.append(threading.Thread(target=lab.engine.stop))
            threads[0].start()
            while not lab.engine.loop._ready:  # until the request is queued
                pass

    def twice():
        for _ in range(2):
            yield from plans.measure_noise(lab.bench, records=50, floor=False)

    engine = lab.engine
    engine.msg_hook = stop_once
    try:
        with pytest.raises(RunEngineInterrupted):
            lab.run(twice())
    finally:
        engine.msg_hook = None
    threads[0].join()
    assert [d["exit_status"] for n, d in lab.documents if n == "stop"] == ["success"]
    result = last_result(lab)
    assert result.stopped_early
    assert np.abs(white_error_db(result, lab.config.dut)).max() < 0.2


def test_one_bridge_is_balanced_and_gives_the_dut(swept):
    bridge = {"balance_db": 8.2, "balance_deg": 179.9, "theta_deg": (-130, 0)}
    lab = Lab(4, bridge=bridge, dut={"white_pm_db": -165}).calibrated(swept)
    result = lab.run(plans.measure_noise(lab.bench, system="bridge"))
    settings = lab.state.settings["bridge"]
    assert settings["attenuation"] == pytest.approx(8.2, abs=1e-3)
    assert settings["phase"] == pytest.approx(np.radians(179.9), abs=1e-4)
    assert settings["gain"] == "low"
    assert np.abs(white_error_db(result, lab.config.dut)).max() < 0.1
    check_spurs(result)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"faults": {"cable_off": "bridge_q1"}}, "does not see the bridge's I and Q"),
        ({"faults": {"cable_off": "modulator"}}, "does not see both"),
        ({"bridge": {"saturation_v": 0.35}}, "with the level of the reference tone"),
    ],
)
def test_a_faulty_bridge_gives_no_number(swept, config, message):
    lab = Lab(**config).calibrated(swept)
    with pytest.raises(MeasurementError, match=message):
        lab.run(plans.measure_noise(lab.bench, system="bridge", high=2e4))
    assert lab.state.settings["bridge"]["gain"] == "low"


@pytest.mark.slow
def test_the_dual_bridge_sees_15_db_under_its_channels_and_its_floor_falls(swept):
    # F·kT over a quarter of the carrier's 6.3 mW: a hybrid and a splitter each take half.
    one_channel = 10**0.2 * 4e-21 / (6.31e-3 / 4)
    dut = {"white_pm_db": 10 * np.log10(one_channel) - 15, "white_am_db": -250}
    lab = Lab(5, dut=dut).calibrated(swept)
    result = lab.run(plans.measure_noise(lab.bench, system="dual-bridge", records=8))
    for alone in result.alpha.channels:
        assert white_mean(result, alone) == pytest.approx(one_channel, rel=0.04, abs=0)
    truth = lab.config.dut.s_phi(np.inf)
    assert white_mean(result, result.phi.value) == pytest.approx(truth, rel=0.25, abs=0)
    assert not result.flags()["pm_unresolved"][-8:].any()
    assert covered(result, lab.config.dut).mean() > 0.87
    check_spurs(result)

    # With no AM, what is left is scatter: of either sign, and S/√(2m) from 10 to 50000 averages.
    floor = one_channel / np.sqrt(2 * np.array(result.averages))
    assert np.median(result.alpha.averaging_floor / floor) == pytest.approx(1, abs=0.05)
    for half in np.array_split(result.alpha.value / floor, 2):
        assert 0.55 < np.sqrt(np.mean(half**2)) < 1.5
    assert 0.2 < result.flags()["am_negative"].mean() < 0.8
    assert result.flags()["am_unresolved"].mean() > 0.85


@pytest.mark.parametrize("quiet", ["pm", slow("am")])
def test_a_response_swept_in_noise_does_not_pass_crosstalk_for_a_quiet_dut(calibrated, quiet):
    loud = "am" if quiet == "pm" else "pm"
    noisy = Lab(dut={f"white_{quiet}_db": -100}).calibrated(calibrated.calibration)
    noisy.run(plans.calibrate_response(noisy.bench))
    lab = Lab(1, dut={f"white_{quiet}_db": -175, f"white_{loud}_db": -110, "spurs": []})
    result = lab.calibrated(noisy.bench.calibration.get()).run(
        plans.measure_noise(lab.bench, records=2)
    )
    density = np.array((result.phi if quiet == "pm" else result.alpha).value)
    far_too_high = density > 10 * 10**-17.5 * (1 + 40 / np.array(result.frequency))
    assert far_too_high.mean() > 0.3
    assert result.flags()[f"{quiet}_unresolved"][far_too_high].mean() > 0.8
    assert any("with a quiet one" in warning for warning in result.run.warnings)
    assert (result.jitter is None) == (quiet == "pm")
