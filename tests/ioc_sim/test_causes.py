"""Each physical cause alone, on an otherwise ideal bench, against figures worked out by hand."""

import cmath
import math

import numpy as np
import pytest

from ampm_bluesky.ioc_sim.circuit.baseband import baseband
from ampm_bluesky.ioc_sim.circuit.diode import rectified
from ampm_bluesky.ioc_sim.circuit.rf import RfPath
from ampm_bluesky.ioc_sim.drivers import simulated_instruments
from ampm_bluesky.ioc_sim.presets import configured
from ampm_bluesky.ioc_sim.state import BenchState
from tests import benches
from tests.truth import db

TONE, BEAT = 1225.0, 3000.0
V0 = math.sqrt(2 * 50 * 1e-3 * 10**0.8)  # +8 dBm
# Drive I is then pure AM, and drive Q pure PM.
ALIGNED = {
    "modulator": dict.fromkeys(
        ("psi_deg", "epsilon", "theta_deg", "imbalance_i_a", "imbalance_q_a"), 0
    )
    | {"feedthrough_dbm": -200},
    "detector": {"psi_deg": 0, "epsilon": 0, "theta_deg": 0},
    "errors": benches.NO_BUDGET_ERRORS | {"cable_delay_ns": 0, "lockin_phase_deg": 0},
}


class Rig:
    def __init__(self, seed=0, **tables):
        config = configured("careful", benches.overlaid(benches.ideal(**ALIGNED), tables))
        self.state = BenchState(config, seed)
        self.served = simulated_instruments(self.state)
        self.set("audio", frequency=TONE)

    def set(self, instrument, **values):
        for name, value in values.items():
            self.served[instrument].set(name, value)
        return self

    def drive(self, i, q, injection="on"):
        self.set("audio", amplitude_i=i, amplitude_q=q, output="on")
        return self.set("injection", route=injection)

    def probe(self, offset=BEAT, dbm=-20.0):
        return self.set("synthesizer", frequency=100e6 + offset, power=dbm, output="on")

    def read(self, instrument, **values):
        self.set(instrument, **values).served[instrument].trigger()
        assert self.served[instrument].status == "ok"
        return dict(self.served[instrument].readings)

    def line(self, port, hz=TONE):
        return baseband(RfPath(self.state), port).lines.at(hz)

    def rf(self, hz=0.0):
        path = RfPath(self.state)
        return path.grid.envelope_lines(path.envelope()).at(hz)

    def dbm(self, hz):
        return self.read("analyzer", frequency=hz)["power"]

    def probe_depth(self):
        self.drive(0, 0.1).probe()
        lower, beat, upper = (abs(self.line("power_detector", BEAT + n * TONE)) for n in (-1, 0, 1))
        return (lower + upper) / beat

    def null_error(self):
        pm = self.drive(0, 0.1).line("power_detector")
        return abs(pm / self.drive(0.1, 0).line("power_detector"))


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("peak", [1e-4, 0.05, 0.8, 3.0])
def test_the_diode_draws_the_current_of_its_waveform(peak, polarity):
    envelopes = {1: peak * cmath.exp(0.7j), 2: 0.1j * peak, 3: 0.25 * peak * cmath.exp(2j)}
    cycle = np.linspace(0, math.tau, 5000, endpoint=False)
    wave = sum(z * np.exp(1j * n * cycle) for n, z in envelopes.items()).real
    arrays = {n: np.array([z]) for n, z in envelopes.items()}
    (found,) = rectified(arrays.pop(1), arrays, 6.0206, polarity)
    currents = [
        np.expm1(v / 2 / 0.0271425).mean() for v in (polarity * wave, found * np.cos(cycle))
    ]
    assert np.log1p(currents[1]) == pytest.approx(np.log1p(currents[0]), rel=2e-4)


@pytest.mark.parametrize(("name", "coefficient"), [("second", 3.5), ("third", 6.3)])
def test_a_harmonic_biases_the_probe_tone(name, coefficient):
    rig = Rig(harmonics={f"{name}_dbc": -60, f"{name}_deg": 0})
    error = rig.probe_depth() / Rig().probe_depth() - 1
    assert abs(error) == pytest.approx(coefficient * 1e-3, rel=0.03)


def test_the_second_harmonic_moves_the_null_unless_the_diode_is_square_law():
    harmonic = {"second_dbc": -60, "second_deg": 90}
    assert Rig(harmonics=harmonic).null_error() == pytest.approx(1.8e-3, rel=0.03)
    assert Rig(harmonics=harmonic, power_detector={"pad_db": 70}).null_error() < 1e-5


def test_the_modulators_third_product_biases_the_probe_tone():
    rig = Rig(harmonics={"modulator_third_db": -60, "modulator_third_deg": 0, "arm_mismatch_db": 0})
    assert abs(rig.probe_depth() / Rig().probe_depth() - 1) == pytest.approx(2e-3, rel=0.1)


def test_the_systems_am_detector_is_a_diode():
    harmonic = {"second_dbc": -60, "second_deg": 90}
    rig = Rig(harmonics=harmonic, system={"pm_rejection_db": 200})
    pm = rig.drive(0, 0.1).line("system_am")
    assert abs(pm / rig.drive(0.1, 0).line("system_am")) == pytest.approx(1.8e-3, rel=0.03)


def test_the_analyzer_sees_harmonics_behind_the_path_switch_and_the_filter():
    lines = {"second_dbc": -30, "third_dbc": -35, "fifth_dbc": -45}
    rig = Rig(harmonics=lines, filters={"output_db": 20})
    levels = [rig.dbm(n * 100e6) for n in (1, 2, 3, 5)]
    assert levels == pytest.approx([8, -42, -47, -57], abs=0.15)
    assert rig.set("path", route="attenuator").dbm(200e6) == pytest.approx(-82, abs=0.3)


def test_the_third_product_of_a_single_sideband_is_on_the_other_side():
    """As for two square waves in quadrature, whose third harmonics are 270° apart."""
    products = {"modulator_third_db": -12, "arm_mismatch_db": 0, "arm_mismatch_deg": 0}
    rig = Rig(harmonics=products, filters={"modulator_db": 10}).set("path", route="off")
    rig.drive(0.4, 0.4).set("audio", phase_q=-math.pi / 2).set("analyzer", reference_level=-20)
    wanted = rig.dbm(100e6 + TONE)
    assert rig.dbm(300e6 - TONE) - wanted == pytest.approx(-22, abs=0.15)
    assert rig.dbm(300e6 + TONE) - wanted < -80


def test_the_analyzer_refuses_a_frequency_beyond_its_top():
    analyzer = Rig(wiring={"analyzer_top_hz": 250e6}).set("analyzer", frequency=200e6)
    analyzer = analyzer.set("analyzer", frequency=300e6).served["analyzer"]
    assert (analyzer.status, analyzer.values["frequency"]) == ("refused", 200e6)


@pytest.mark.parametrize(("port", "drive"), [("detector_i", (0.1, 0)), ("system_pm", (0, 0.1))])
def test_the_receiving_mixers_answer_to_the_third_harmonic(port, drive):
    phases = dict.fromkeys(("modulator_third_deg", "detector_third_deg", "system_third_deg"), 0)
    products = {"modulator_third_db": -12, "arm_mismatch_db": 0, "arm_mismatch_deg": 0}
    seen, clean = (Rig(harmonics=h).drive(*drive).line(port) for h in (phases | products, {}))
    assert db(seen / clean - 1) == pytest.approx(-22, abs=0.1)


def test_the_power_meter_sees_harmonics_unless_its_band_pass_is_in():
    rigs = [Rig(harmonics=h).set("path", route="attenuator") for h in ({"second_dbc": -10}, {})]
    seen, clean = (rig.set("preamp", route="in").read("power_meter")["power"] for rig in rigs)
    assert seen == clean
    for rig in rigs:
        rig.set("preamp", route="bypassed").set("path", route="through")
    seen, clean = (rig.read("power_meter")["power"] for rig in rigs)
    assert seen / clean == pytest.approx(1.1, rel=1e-3)


@pytest.mark.parametrize("port", ["detector_q", "power_detector", "system_pm", "bridge_i2"])
def test_each_drive_is_picked_up_with_the_injection_off(port):
    name = port.removesuffix("_i2")
    pickup = {f"{name}_db": (-80, -100), f"{name}_deg": (0, 90), "corner_hz": 2 * TONE}
    rig = Rig(pickup=pickup, wiring={"isolation_db": 300})
    assert rig.drive(1, 0, "off").line(port) == pytest.approx(1e-4 * (1 + 0.5j))
    assert rig.drive(0, -1, "off").line(port) == pytest.approx(-1e-5j * (1 + 0.5j))


def test_the_probe_in_the_pump_biases_the_depth_by_its_isolation():
    rig = Rig(leaks={"pump_isolation_db": 50, "pump_deg": 0})
    assert rig.probe_depth() / Rig().probe_depth() - 1 == pytest.approx(-3.16e-3, rel=0.02)


def test_modulation_in_the_reference_arm_changes_the_gain_or_the_am_leakage():
    def ratio(degrees, *drive):
        leaky = Rig(leaks={"reference_isolation_db": 50, "reference_deg": degrees})
        return abs(leaky.drive(*drive).line("system_pm") / Rig().drive(*drive).line("system_pm"))

    assert ratio(0, 0, 0.1) == pytest.approx(1 - 3.16e-3, abs=2e-5)
    assert ratio(90, 0.1, 0) == pytest.approx(1 - 3.16e-3 / 10 ** (-25 / 20), abs=2e-4)


def test_modulation_in_the_detectors_pump_hides_some_of_the_pm():
    leaky = Rig(leaks={"detector_isolation_db": 50, "detector_deg": 0})
    ratio = leaky.drive(0, 0.1).line("detector_q") / Rig().drive(0, 0.1).line("detector_q")
    assert ratio == pytest.approx(1 - 3.16e-3, abs=2e-5)


def test_the_injection_switch_pulls_the_carrier_and_so_the_am_rejection():
    linear = {"saturation": 0.01}
    along = {"theta_deg": math.degrees(0.003)}  # so that drive I is AM of the pulled carrier
    rig = Rig(switches={"pull_percent": 0.3, "pull_deg": 90}, system=linear, modulator=along)
    off = rig.rf()
    assert rig.drive(0.1, 0).rf() / off == pytest.approx(1 + 0.003j)
    ratio = rig.line("system_pm") / Rig(system=linear).drive(0.1, 0).line("system_pm")
    assert ratio == pytest.approx(1 + 0.003 / 10 ** (-25 / 20), abs=1e-3)


@pytest.mark.parametrize(("is_open", "reflection"), [(False, 0.3 / 2.3), (True, 1)])
def test_the_path_switchs_match_turns_all_that_is_injected(is_open, reflection):
    match = {"through_vswr": 1, "off_vswr": 1.3, "off_deg": 90, "load_vswr": 1.3, "load_deg": 0}
    rig = Rig(switches=match | {"open_when_off": is_open}).drive(0.1, 0).probe()
    modulation, probe = rig.rf(TONE), rig.rf(BEAT)
    rig.set("path", route="off")
    echoes = sum((1j * reflection * 0.3 / 2.3) ** n for n in range(20))
    assert rig.rf(TONE) / modulation == pytest.approx(echoes)
    assert abs(rig.rf(BEAT) / probe) == pytest.approx(abs(echoes))


def test_a_switch_that_is_off_leaks():
    rig = Rig(wiring={"isolation_db": 80}, switches={"path_leak_deg": 90}).set("path", route="off")
    assert rig.rf() == pytest.approx(1e-4j * V0)
    assert db(rig.drive(0.1, 0, "off").rf(TONE) / rig.drive(0.1, 0).rf(TONE)) == pytest.approx(-80)


@pytest.mark.parametrize(
    ("switch", "on", "hz"), [("path", "through", 0), ("injection", "on", TONE)]
)
def test_a_relay_lands_anywhere_within_its_limits_at_each_closure(switch, on, hz):
    rig = Rig(switches={"repeatability_db": 0.03, "repeatability_deg": 0.1}).drive(0.1, 0)
    mean = Rig().drive(0.1, 0).rf(hz)
    gains = [rig.set(switch, route="off").set(switch, route=on).rf(hz) / mean for _ in range(200)]
    assert np.abs([db(gain) for gain in gains]).max() == pytest.approx(0.0295, abs=5e-4)
    assert np.abs(np.angle(gains, deg=True)).max() == pytest.approx(0.098, abs=2e-3)
    assert rig.set(switch, route=on).rf(hz) / mean == gains[-1]
    assert rig.state.rng.random() == Rig().state.rng.random()


def test_the_modulators_branch_can_lose_gain_in_a_step():
    rig = Rig(faults={"modulator_loss_db": 0.3, "after_readings": 1}).drive(0.1, 0)
    before = rig.rf(TONE)
    rig.read("voltmeter")
    assert db(rig.rf(TONE) / before) == pytest.approx(-0.3)


@pytest.mark.parametrize("side", [1, -1])
def test_unequal_low_passes_skew_the_detector(side):
    rig = Rig(detector={"lowpass_hz": 100e3, "lowpass_mismatch_percent": 2})
    rig.set("path", route="off").probe(side * TONE)
    ratio = rig.line("detector_q") / rig.line("detector_i") * 1j * side
    assert cmath.phase(ratio) == pytest.approx(2.4e-4, rel=0.01)


def test_skew_leaves_an_image_that_phase_q_removes():
    rig = Rig(audio={"skew_ns": 400}).drive(0.1, 0.1).set("audio", phase_q=-math.pi / 2)
    lag = math.tau * TONE * 400e-9
    assert abs(rig.rf(-TONE) / rig.rf(TONE)) == pytest.approx(lag / 2, rel=1e-3)
    assert abs(rig.set("audio", phase_q=lag - math.pi / 2).rf(-TONE)) < 1e-12


def test_the_drives_differ_more_at_higher_frequencies():
    def mismatch(hz):
        rig = Rig(audio={"mismatch_db": 0.1}).set("audio", frequency=hz)
        return db(rig.drive(0, 0.01).rf(hz) / rig.drive(0.01, 0).rf(hz))

    assert mismatch(100e3) == pytest.approx(0.1, rel=1e-3)
    assert mismatch(2e3) / mismatch(1e3) == pytest.approx(4, rel=1e-2)


def test_the_audio_source_is_off_its_readback():
    errors = {"gain_percent": (1, 0), "amplitude_mv": (0.1, 0), "offset_mv": (2, 0)}
    rig = Rig(audio=errors).drive(-0.1, 0).set("audio", offset_i=0.05)
    same = Rig().drive(-0.1011, 0).set("audio", offset_i=0.0525)
    assert [rig.rf(TONE), rig.rf()] == pytest.approx([same.rf(TONE), same.rf()], rel=1e-9)
    assert rig.served["audio"].values["amplitude_i"] == -0.1
    assert rig.drive(0, 0).rf(TONE) == 0


def test_the_readback_shows_the_step_of_phase_q():
    rig = Rig(audio={"phase_step_deg": 0.1}).set("audio", phase_q=math.radians(0.27))
    assert math.degrees(rig.served["audio"].values["phase_q"]) == pytest.approx(0.3)


def test_hysteresis_delays_a_weak_reference():
    rig = Rig(lockin={"hysteresis_uv": 20}).set("path", route="off").probe(TONE, -30)
    rig.set("reference", route="detector_i").set("selector", route="detector_i")
    reading = rig.read("lockin", sensitivity=2e-3)
    lead = math.atan2(reading["y"], reading["x"])
    assert lead == pytest.approx(10e-6 / abs(rig.line("detector_i")), rel=0.01)


def test_a_video_pole_biases_the_probe_tone():
    gains = [1 / math.hypot(1, (BEAT + n * TONE) / 20e3) for n in (-1, 0, 1)]
    ratio = Rig(power_detector={"video_hz": 20e3}).probe_depth() / Rig().probe_depth()
    assert ratio == pytest.approx((gains[0] + gains[2]) / 2 / gains[1], abs=1e-5)


def test_the_digitizer_has_codes_and_noise():
    rig = Rig(digitizer={"bits": 12, "noise_lsb": 0.5}).set("selector_a", route="system_pm")
    codes = rig.read("digitizer", full_scale=2.0)["a"] * 1024
    assert (codes == np.round(codes)).all()
    assert codes.std() == pytest.approx(math.sqrt(0.5**2 + 1 / 12), rel=0.03)


@pytest.mark.parametrize("shape", ["bow", "s-curve", "ripple"])
def test_the_converter_departs_from_a_line_by_its_inl(shape):
    converter = Rig(
        digitizer={"bits": 16, "inl_lsb": 40, "inl_shape": shape}
    ).state.config.digitizer
    ramp = np.linspace(-1, 1, 2001)
    assert np.abs(converter.convert(ramp, 1.0, 0) - ramp).max() * 2**15 == pytest.approx(
        40, abs=0.6
    )


def test_trigger_jitter_is_common_to_both_channels():
    rig = Rig(digitizer={"jitter_ns": 2000}).drive(0.4, 0.4).set("audio", frequency=1024)
    rig.set("selector_a", route="system_pm").set("selector_b", route="system_am")
    records = [list(rig.read("digitizer", samples=1024).values()) for _ in range(60)]
    times = np.angle(np.fft.rfft(records)[:, :, 32]) / (math.tau * 1024)
    assert np.ptp(times[:, 0]) == pytest.approx(1.95e-6, rel=0.05)
    assert np.std(times[:, 0] - times[:, 1]) < 2e-8


def test_the_ordinary_sensor_has_noise_and_the_lock_in_starts_impatient():
    served = simulated_instruments(BenchState(configured("ordinary", {}), 0))
    assert served["lockin"].values["settling"] == 10
    powers = []
    for _ in range(300):
        served["power_meter"].trigger()
        powers.append(served["power_meter"].readings["power"])
    assert np.std(10 * np.log10(powers)) == pytest.approx(0.002, rel=0.15)
