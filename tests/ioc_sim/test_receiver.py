"""The receiver, against a sampled RF cycle and against the figures of its data sheet."""

import cmath
import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.signal import welch

from ampm_bluesky.ioc_sim.circuit.baseband import baseband
from ampm_bluesky.ioc_sim.circuit.receiver import Receiver
from ampm_bluesky.ioc_sim.circuit.rf import RfPath
from ampm_bluesky.ioc_sim.drivers import simulated_instruments
from ampm_bluesky.ioc_sim.faults import Faults
from ampm_bluesky.ioc_sim.presets import configured, overlaid
from ampm_bluesky.ioc_sim.state import BenchState
from tests import benches, truth
from tests.truth import db

RATE, BEAT, TONE = 48000, 3100, 1225
STILL = {
    "receiver_lo": dict.fromkeys(("offset_ppm", "drift_ppb_per_s", "wander_ppb"), 0)
    | {"phase_noise_dbc": -400, "level_db": 0, "flatness_db": 0},
    "receiver": {"if_noise_v": 0, "if_ripple_db": 0, "if_lowpass_hz": 1e15, "if_highpass_hz": 1e-9},
    "card": {"fitted": False},
    "digitizer": {"noise_lsb": 0, "inl_lsb": 0, "bits": 48, "dropouts_per_hour": 0},
    "mains": {"digitizer_uv": 0, "receiver_uv": 0, "lo_dbc": -400},
    "dut": {"white_pm_db": -250, "white_am_db": -250, "spurs": ()},
    "errors": {"digitizer_gain": 1},
}


def volts(dbm):
    return math.sqrt(0.1 * 10 ** (dbm / 10))


class Still:
    """A small bench with no noise, and records of 1 s in which a bin is a hertz."""

    def __init__(self, beat=BEAT, tone=TONE, **tables):
        self.state = BenchState(configured("small", overlaid(STILL, tables)), 0)
        self.digitizer = simulated_instruments(self.state)["digitizer"]
        settings = self.state.settings
        settings["receiver"] |= {"frequency": 100e6 - beat, "power": 7.0, "output": "on"}
        settings["audio"] |= {"frequency": tone, "output": "on", "phase_q": 0.7}
        settings["audio"] |= {"amplitude_i": 0.4, "amplitude_q": -0.2}
        settings["selector_a"]["route"], settings["selector_b"]["route"] = "system_pm", "receiver"
        self.digitizer.set("sample_rate", RATE)
        self.digitizer.set("samples", RATE)

    def record(self, channel="b"):
        self.digitizer.trigger()
        assert self.digitizer.error == ""
        return self.digitizer.readings[channel].astype(float)

    def lines(self, channel="b"):
        return np.fft.rfft(self.record(channel)) * 2 / RATE


def analytic(record):
    spectrum = np.fft.fft(record)
    spectrum[len(record) // 2 :] = 0
    return 2 * np.fft.ifft(spectrum)


@pytest.mark.parametrize(("beat", "tone", "lo_dbm"), [(31, 12, 7), (-31, 12, 4), (17, 40, 7)])
def test_a_record_has_the_lines_of_a_sampled_rf_cycle(beat, tone, lo_dbm):
    """6 dB under compression, with harmonics, a strong leak of the LO and one folded sideband."""
    receiver = {"pad_db": 13, "if_gain_db": 0, "pickup_db": (-400, -400), "pump_isolation_db": 400}
    receiver |= {"am_to_pm_deg": 5, "lo_to_rf_db": 25}
    balanced = {"imbalance_i_a": 0, "imbalance_q_a": 0, "feedthrough_dbm": -200}
    linear = {"a1": 10, "a2": 3.9, "a3": 0, "psi_deg": 10, "epsilon": 0.2, "theta_deg": 130}
    products = {"modulator_second_db": -400, "modulator_fifth_db": -400, "fifth_dbc": -400}
    products |= {"modulator_third_deg": 180, "arm_mismatch_db": 0, "arm_mismatch_deg": 0}
    tables = {"modulator": balanced | linear, "harmonics": products, "receiver": receiver}
    tables["audio"] = benches.IDEAL["audio"]
    tables["digitizer"] = {"crosstalk_db": -400}
    bench = Still(100 * beat, 100 * tone, **tables)
    bench.state.settings["receiver"]["power"] = lo_dbm
    bench.state.clock.wait(1 - bench.state.clock.now() - 0.05)  # a whole number of beats
    simulated = bench.lines()[::100]

    cycles = 4001
    time = 2 * np.pi * np.arange(2**17) / 2**17
    rf, lo = cycles * time, (cycles - beat) * time
    wave = np.cos(rf) + 10**-1.5 * np.cos(2 * rf + math.radians(35))
    wave = volts(8) * (wave + 10**-1.5 * np.cos(3 * rf - math.radians(50)))
    arms = (0.4 * np.cos(tone * time), 130), (-0.24 * np.cos(tone * time + 0.7), 230)
    for drive, degrees in arms:
        pump = rf + math.radians(degrees)
        wave += 0.039 * math.sqrt(0.2) * drive * (np.cos(pump) - 10**-0.6 * np.cos(3 * pump))
    wave = 10 ** (-13 / 20) * (wave + volts(lo_dbm - 25 - 13 - 20) * np.cos(lo))

    def fundamental(waveform):
        return 2 * np.mean(waveform * np.cos(time))

    one_db = 10 ** (-1 / 20)
    knee = brentq(lambda peak: fundamental(np.tanh(peak * np.cos(time))) / peak - one_db, 0.1, 2)
    limit = volts(1 + 0.8 * (lo_dbm - 7)) / knee
    limited = limit * np.tanh(wave / limit)
    slope = np.fft.irfft(np.fft.rfft(limited - wave) * 1j * np.arange(2**16 + 1) / cycles)
    charging = math.tan(math.radians(5)) * one_db / (1 - one_db) * slope
    ring = np.tanh(4 * 10 ** ((lo_dbm - 7) / 20) * np.cos(lo) + 0.07)
    output = ring * (limited + charging) + 0.04 * (ring * limited) ** 2 / limit
    gain = 10 ** (-6 / 20) / (fundamental(np.tanh(4 * np.cos(time) + 0.07)) / 2)
    sampled = gain * np.fft.rfft(output) * 2 / len(time)

    near = abs(beat)
    wanted = [near, near + tone, abs(near - tone)]
    assert simulated[wanted] == pytest.approx(sampled[wanted], rel=1e-3)
    spurious = [tone, 2 * near, 2 * near + tone, 3 * near, 3 * near + tone, 5 * near]
    assert simulated[spurious] == pytest.approx(sampled[spurious], rel=5e-3)


def test_the_mixer_has_the_figures_of_its_data_sheet():
    def gain(dbm, lo_dbm=7, order=1):
        mixed = Receiver(pad_db=0).mix({1: np.array(volts(dbm) + 0j)}, lo_dbm)
        return mixed[order] / volts(dbm)

    small = gain(-80)
    assert db(small) == pytest.approx(-6, abs=1e-3)
    assert db(gain(1).real / small) == pytest.approx(-1, abs=0.01)
    assert abs(math.degrees(cmath.phase(gain(1)))) == pytest.approx(2, abs=0.01)
    assert db(gain(-19) / small) == pytest.approx(10 * db(gain(-29) / small), rel=0.01)
    assert db(gain(-1.4, 4).real / gain(-80, 4)) == pytest.approx(-1, abs=0.01)
    assert -0.5 < db(gain(-80, 4) / small) < -0.1
    assert db(gain(-10, order=2) / small) == pytest.approx(-60, abs=3)


@pytest.mark.parametrize("tone", [TONE, 9000])
def test_the_sidebands_are_those_of_the_true_modulation(tone):
    bench = Still(tone=tone, receiver={"compression_dbm": 60})
    alpha, phi = truth.present_phasors(bench.state)
    lines = bench.lines()
    lower = lines[BEAT - tone] if tone < BEAT else lines[tone - BEAT].conjugate()
    upper, lower = lines[BEAT + tone] / lines[BEAT], (lower / lines[BEAT]).conjugate()
    found = (upper + lower) / math.sqrt(2), (upper - lower) / math.sqrt(2) / 1j
    assert found == pytest.approx((alpha, phi), rel=1e-4)
    assert truth.driven_phasors(bench.state.config, tone, 0.4, -0.2, 0.7) == pytest.approx(
        (alpha, phi), rel=1e-4
    )


def test_the_if_has_its_poles_and_ripple_and_the_band_ends():
    shaped = {"if_lowpass_hz": 30e3, "if_highpass_hz": 16, "if_ripple_db": 0.04}
    beats = np.arange(100, 19000, 1500)
    seen = [
        db(baseband(RfPath(Still(beat, receiver=shaped).state), "receiver").lines.at(beat))
        for beat in beats
    ]
    assert db(Still(beats[-1], receiver=shaped).lines()[beats[-1]]) == pytest.approx(seen[-1], 1e-5)
    poles = -10 * np.log10((1 + (beats / 30e3) ** 2) * (1 + (16 / beats) ** 2))
    ripple = seen - poles - db(volts(8 - 37 - 6 + 26))
    assert (ripple.min(), ripple.max()) == pytest.approx((-0.04, 0.04), abs=0.012)
    beyond = Still(30000).lines()
    assert abs(beyond[RATE - 30000]) < 1e-9


def test_the_lo_and_the_clocks_are_off():
    def frequency(record):
        phase = np.unwrap(np.angle(analytic(record)))[1000:-1000]
        return np.polyfit(np.arange(len(phase)), phase, 1)[0] * RATE / math.tau

    off = {"receiver_lo": {"offset_ppm": 2}}
    assert frequency(Still(**off).record()) == pytest.approx(BEAT - 200, abs=0.01)
    card = Still(card={"fitted": True, "clock_ppm": 100})
    assert frequency(card.record()) == pytest.approx(BEAT / 1.0001, abs=1e-3)
    assert frequency(card.record("a")) == pytest.approx(TONE, abs=1e-3)
    separate = Still(digitizer={"clock_ppm": 100})
    assert frequency(separate.record("a")) == pytest.approx(TONE / 1.0001, abs=1e-3)


def test_the_lo_wanders_and_its_level_follows_its_frequency():
    lo = BenchState(configured("small", {"receiver_lo": {"drift_ppb_per_s": 0}}), 0).lo
    errors = []
    for step in range(400):
        lo.wander(4.0 * step, 100.0, 100)
        errors.append(lo.error)
    assert np.std(np.diff(errors)) == pytest.approx(0.5e-9 * math.sqrt(4), rel=0.12)
    levels = [lo.level_error_db(100e6 + hz) for hz in (*range(50), 0)]
    assert levels[0] == levels[-1]
    assert (min(levels), max(levels)) == pytest.approx((-0.4, -0.2), abs=0.02)

    drifting = Still(receiver_lo={"drift_ppb_per_s": 10})  # 1 Hz a second
    phase = np.unwrap(np.angle(analytic(drifting.record())))[1000:-1000]
    curvature = np.polyfit(np.arange(len(phase)) / RATE, phase, 2)[0]
    assert curvature == pytest.approx(-math.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("tables", "s_phi", "s_alpha", "added"),
    [
        ({"receiver_lo": {"phase_noise_dbc": -118, "flicker_corner_hz": 0}}, 10**-11.5, 0, 0),
        ({"dut": {"white_pm_db": -110, "white_am_db": -120}}, 1e-11, 1e-12, 0),
        ({"receiver": {"if_noise_v": 1e-8}}, 0, 0, 2 * (1e-8 / volts(-35)) ** 2),
    ],
)
def test_noise_reaches_the_beat_at_its_level(tables, s_phi, s_alpha, added):
    bench = Still(11000, **tables)
    bench.state.settings["audio"]["output"] = "off"
    beat = analytic(bench.record()) * np.exp(-2j * np.pi * 11000 * np.arange(RATE) / RATE)
    beat /= beat.mean()
    image = (s_phi + s_alpha) / 2  # from the LO's other side, and so as much AM as PM
    for part, own in ((beat.imag, s_phi), (beat.real, s_alpha)):
        hz, density = welch(part, RATE, nperseg=1024)
        level = density[(hz > 1e3) & (hz < 6e3)].mean()
        assert level / (own + image + added) == pytest.approx(1, abs=0.07)


def test_hum_and_spurs_have_their_levels():
    mains = {"frequency_hz": 60, "receiver_uv": 3, "digitizer_uv": 0, "lo_dbc": -70}
    spur = {"frequency_hz": 730, "level_dbc": -90, "kind": "am"}
    lines = Still(mains=mains, dut={"spurs": [spur]}).lines()
    assert abs(lines[[60, 180]]) == pytest.approx(3e-6 * 2**0.5 * 10**1.3 / np.array([1, 3]), 1e-3)
    sidebands = lines[[BEAT - 60, BEAT + 60, BEAT - 730, BEAT + 730]] / lines[BEAT]
    assert 20 * np.log10(abs(sidebands)) == pytest.approx([-70, -70, -90, -90], abs=0.05)
    assert sidebands[:2].prod().real < 0 < sidebands[2:].prod().real  # PM, and AM


def test_the_lo_leaks_to_the_system_and_into_the_pump():
    def system(frequency, **receiver):
        path = RfPath(Still(receiver=receiver, system={"am_rejection_db": 200}).state)
        return baseband(path, "system_pm").lines.at(frequency)

    leak = volts(7 - 40 - 37 - 20) / volts(8)
    assert abs(system(BEAT)) == pytest.approx(0.3 * leak, rel=0.02)
    mixed = [system(BEAT + TONE, pump_isolation_db=isolation) for isolation in (0, 400)]
    alpha, _ = truth.present_phasors(Still().state)  # which a turn of the pump makes into PM
    assert abs(mixed[0] - mixed[1]) == pytest.approx(0.3 * leak * abs(alpha) / 2**0.5, rel=0.02)


def test_crosstalk_rises_with_frequency():
    bench = Still(digitizer={"crosstalk_db": -60}, receiver={"lo_to_rf_db": 400})
    b = bench.lines()
    a = np.fft.rfft(bench.digitizer.readings["a"]) * 2 / RATE
    assert a[BEAT] / b[BEAT] == pytest.approx(1e-3 * (1 + 1j * BEAT / 5e3), rel=0.02)


@pytest.mark.parametrize(
    ("faults", "carrier", "pickup"),
    [
        ({}, "off", True),
        ({"lo_dead": True}, "on", True),
        ({"cable_off": "receiver_rf"}, "on", True),
        ({"cable_off": "receiver"}, "on", False),
    ],
)
def test_without_an_input_only_pick_up_remains(faults, carrier, pickup):
    bench = Still(faults=faults, audio=benches.IDEAL["audio"], digitizer={"crosstalk_db": -400})
    bench.state.settings["carrier"]["output"] = carrier
    bench.state.settings["audio"]["amplitude_q"] = 0.0
    lines = abs(bench.lines())
    expected = 0.4 * 10 ** ((26 - 110) / 20) * math.hypot(1, TONE / 20e3)
    assert lines[TONE] == pytest.approx(expected * pickup, rel=1e-3, abs=1e-9)
    assert np.delete(lines, TONE).max() < 5e-9
    if carrier == "off":
        assert np.delete(abs(bench.lines("a")), TONE).max() < 5e-9


@pytest.mark.parametrize("stream", ["input", "output"])
@pytest.mark.parametrize(("fate", "jump"), [("lost", 512), ("repeated", -512)])
def test_a_dropout_moves_the_tone_and_in_the_input_the_beat_too(stream, fate, jump):
    bench = Still(faults={"dropout": f"{stream}_{fate}", "dropout_at": 0.5})

    def steps():
        bench.record()
        found = []
        for channel, hz in (("a", TONE), ("b", BEAT)):
            turned = bench.digitizer.readings[channel] * np.exp(
                -2j * np.pi * hz * np.arange(RATE) / RATE
            )
            before, after = turned.reshape(2, -1) @ np.hanning(RATE // 2)
            found.append(after / before)
        return found

    tone, beat = (cmath.exp(2j * math.pi * hz * jump / RATE) for hz in (TONE, BEAT))
    assert steps() == pytest.approx([tone, beat if stream == "input" else 1], abs=1e-4)
    assert steps() == pytest.approx([1, 1], abs=1e-4)


def test_flagged_dropouts_are_invalid_and_come_at_their_rate():
    bench = Still()
    bench.state.inject(Faults(dropout="input_lost", dropout_flagged=True))
    bench.digitizer.trigger()
    assert bench.digitizer.status == "invalid"

    bench = Still(digitizer={"dropouts_per_hour": 3600 * RATE / 256 * math.log(2)})
    bench.state.settings["selector_b"]["route"] = "system_pm"
    bench.digitizer.set("samples", 256)
    flagged = 0
    for _ in range(120):
        bench.digitizer.trigger()
        flagged += bench.digitizer.status == "invalid"
    assert flagged == pytest.approx(120 / 4, abs=12)  # half have one, and half of those a flag
