import json
from pathlib import Path

import numpy as np
import pytest

from ampm_bluesky import InputError, spectrum
from tests.cli.commands import ampm, ampm_json
from tests.formats.exports import SAMPLES, needs_samples
from tests.phase.records import CARRIER, NOISE, codes, mdev, near, oadev

RATE = 100.0
TIME = np.arange(NOISE.shape[1]) / RATE
PHI = 1e-3 * NOISE[0]  # rad
S_PHI = 2e-6 / RATE
TO_X = 1 / (2 * np.pi * CARRIER)
RAMP = 2 * np.pi * 0.37 * TIME


def of(values, kind="phase", **options):
    return spectrum(values, **{"input": kind, "sample_rate": RATE, "carrier": CARRIER} | options)


def mean(result, values, low=0):
    used = result.frequency > low
    return np.average(values[used], weights=result.spectrum.bins.averages[used])


def wrapped(phase, period=2 * np.pi):
    return (phase + period / 2) % period - period / 2


@pytest.mark.parametrize(
    ("values", "options"),
    [
        (PHI + RAMP, {"unit": "rad"}),
        (wrapped(PHI + RAMP).astype("f4"), {}),
        ((PHI + RAMP) / (2 * np.pi) % 1, {}),
        (wrapped(np.degrees(PHI + RAMP), 360), {}),
        ((PHI + RAMP) / (2 * np.pi) + CARRIER * TIME, {}),
        ((PHI + RAMP) * TO_X, {"kind": "time"}),
        ((PHI + RAMP) * TO_X % 1e-7, {"kind": "time"}),
        (np.diff(PHI + RAMP) * TO_X * RATE, {"kind": "frequency", "unit": "fractional"}),
        (
            CARRIER + np.diff(PHI + RAMP) * RATE / (2 * np.pi),
            {"kind": "frequency", "carrier": None},
        ),
    ],
)
def test_every_form_of_one_phase_gives_its_noise(values, options):
    result = of(values, **options)
    assert codes(result) == []
    assert mean(result, result.s_phi) == near(S_PHI, 0.04)
    assert mean(result, result.s_phi, low=25) == near(S_PHI, 0.06)  # where a gate's droop is 2 dB
    assert result.s_y == near((result.frequency / CARRIER) ** 2 * result.s_phi)
    assert result.frequency_offset.hz == near(0.37)
    stability = result.stability
    assert stability.tau == near(2 ** np.arange(12) / RATE)
    for row, m in ((0, 1), (5, 32)):
        assert stability.oadev.value[row] == near(oadev(PHI * TO_X, m, RATE))
        assert stability.mdev.value[row] == near(mdev(PHI * TO_X, m, RATE))
        assert stability.tdev.value[row] == near(mdev(PHI * TO_X, m, RATE) * m / RATE / 3**0.5)
    assert stability.oadev_1s == near(oadev(PHI * TO_X, 100, RATE))


def test_the_nine_frequencies_of_nist_sp_1065():
    values = [892, 809, 823, 798, 671, 644, 883, 903, 677]
    result = spectrum(values, input="frequency", unit="fractional", sample_rate=1)
    assert result.spectrum is None
    assert result.stability.oadev.value == near([91.22945, 85.95287], 1e-6)
    assert result.stability.mdev.value == near([91.22945, 74.78849], 1e-6)
    assert list(result.to_dataframe()["tdev"]) == near([52.67135, 86.35831], 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("sums", [0, 1, 2])
def test_the_intervals_cover(sums):
    noise = 1e-12 * np.random.default_rng(sums).standard_normal((40, 257))
    for _ in range(sums):
        noise = noise.cumsum(axis=1)
    found = [of(x, "time").stability for x in noise]
    for name in ("oadev", "mdev"):
        each = [getattr(stability, name) for stability in found]
        truth = np.sqrt(np.mean([deviation.value**2 for deviation in each], axis=0))
        inside = np.mean([(d.low < truth) & (truth < d.high) for d in each], axis=0)
        assert 0.6 < inside[:4].mean() < 0.8
        assert inside[4:].mean() > 0.6  # the noise type is unknown there, and the interval wide


def test_few_values_of_white_fm_do_not_get_the_narrow_interval_of_pm():
    x = 1e-11 * np.random.default_rng(0).standard_normal(10_000).cumsum()
    stability = of(x, "time").stability
    assert list(stability.alpha[:9]) == [0] * 9  # the autocorrelation alone says PM at 128
    assert stability.oadev.edf[7] == near(1.5 * 10_000 / 128, 0.05)  # white FM has about 3N/2m


def test_two_channels_give_what_they_share():
    result = of(2e-3 * NOISE[1:] + PHI + RAMP, unit="rad")
    assert mean(result, result.spectrum.cross.real) == near(S_PHI, 0.12)
    assert result.s_y == near((result.frequency / CARRIER) ** 2 * result.spectrum.cross.real)
    assert list(result.stabilities) == [1, 2]


def test_a_phase_that_rises_by_a_radian_a_second_is_no_time_stamp():
    one = of(wrapped(PHI + TIME))
    assert one.frequency_offset.hz == near(1 / (2 * np.pi))
    assert list(of(1e-3 * NOISE[:2] + 1.01 * TIME, unit="rad").stabilities) == [1, 2]
    assert list(of([TIME, PHI], unit="rad").stabilities) == [1]


def test_a_drift_does_not_leak_over_the_floor():
    result = of(PHI + 30 * TIME**2, unit="rad")
    assert result.s_phi.max() < 4 * S_PHI
    drift = 60 * TO_X  # a second
    assert result.stability.oadev.value[-1] == near(drift * result.stability.tau[-1] / 2**0.5)


def spoilt(start, stop, by):
    phase = PHI + 0.01 * RAMP
    phase[start:stop] += by
    return phase


@pytest.mark.parametrize(
    ("phase", "options", "code", "words"),
    [
        (spoilt(5000, None, 0.3), {"drop_outliers": True}, "jump", "+0.3 at reading 5001"),
        (spoilt(5000, None, 2 * np.pi), {"drop_outliers": True}, "jump", "6.28"),
        (spoilt(5000, 5002, np.nan), {}, "gap", "bridges 1"),
        (spoilt(5000, 5300, np.nan), {}, "gap", "reading 5001 and the longest of 3 s"),
        (spoilt(5000, 5001, 9.91e37), {}, "gap", "overflow"),
        (spoilt(0, 0, 0) * (np.arange(len(PHI)) != 5000), {}, "gap", "exact zero"),
        (spoilt(5000, 5001, 2), {"drop_outliers": True}, "outlier", "+2 at reading 5001"),
        (spoilt(0, 1, 2), {"drop_outliers": True}, "outlier", "+2 at reading 1,"),
        (wrapped(PHI + RAMP, 4 * np.pi), {}, "jump", "undone"),
    ],
)
def test_a_fault_is_named_and_spoils_nothing(phase, options, code, words):
    result = of(phase, unit="rad", **options)
    assert result.warnings[0].code == code
    assert words in result.warnings[0]
    assert mean(result, result.s_phi) == near(S_PHI, 0.05)
    assert result.s_phi.max() < 5 * S_PHI
    white = 3**0.5 * 1e-3 * TO_X / result.stability.tau
    assert result.stability.oadev.value == near(white, 0.03)


def test_an_outlier_stays_in_with_its_effect_named():
    phase = spoilt(5000, 5001, 1)
    result = of(phase, unit="rad")
    assert result.stability.oadev.value[0] == near(oadev(phase * TO_X, 1, RATE))
    rise = float(result.warnings[0].split("up to ")[1].split()[0])
    assert rise == near(max(oadev(phase, 4**n) / oadev(PHI, 4**n) for n in range(7)), 0.01)


TICKS = np.arange(400)


@pytest.mark.parametrize(
    "signal",
    [
        20.83e-9 * (0.013 * TICKS % 1),
        8e-9 * (0.13 * TICKS % 1),
        1e-9 * (TICKS // 50 % 2),
        1e-9 * (TICKS > 99),
    ],
    ids=["slow sawtooth", "fast sawtooth", "square wave", "one jump"],
)
def test_a_clocks_own_leaps_stay_in_its_deviation(signal):
    x = signal + 1e-11 * NOISE[0, :400]
    found = of(x, "time").stability.oadev.value
    assert found == near([oadev(x, 2**n, RATE) for n in range(7)])


def test_a_counter_that_wraps_at_a_standard_period_needs_no_carrier():
    x = 1e-9 * TICKS + 1e-11 * NOISE[0, :400]
    result = of(x % 1e-7, "time", carrier=None)
    assert result.stability.oadev.value[0] == near(oadev(x, 1, RATE))


def test_a_tone_that_fills_half_a_radian_is_no_wrapped_phase():
    phase = 0.495 * np.sin(1.5 * TICKS) + PHI[:400]
    found = of(phase, unit="rad").stability.oadev.value[0]
    assert found == near(oadev(phase * TO_X, 1, RATE))


def test_a_jump_within_the_noise_is_named():
    assert codes(of(spoilt(5000, None, 0.008), unit="rad")) == ["jump"]


def test_a_coarse_counters_zeros_are_readings():
    x = 20e-12 * np.round(NOISE[0])
    result = of(x, "time")
    assert codes(result) == []
    assert result.stability.oadev.value[0] == near(oadev(x, 1, RATE))


def test_a_masked_reading_is_a_gap():
    assert codes(of(np.ma.masked_greater(spoilt(9, 10, 20), 10), unit="rad")) == ["gap"]


def test_a_missing_frequency_is_never_bridged():
    fractional = np.diff(PHI * TO_X) * RATE
    fractional[8000] = np.nan
    stability = of(fractional, "frequency").stability
    assert stability.mdev.value[8] == near(mdev(PHI * TO_X, 256, RATE), 0.1)


@pytest.mark.parametrize(
    ("phase", "options", "message"),
    [
        ((PHI + RAMP) / (2 * np.pi) % 1, {"unit": "rad"}, "Give --unit cycles"),
        (wrapped(3 * NOISE[0]), {}, "too fast to be unwrapped"),
        (PHI + 0j, {}, "real numbers"),
        (PHI, {"kind": "voltage"}, "is no input"),
    ],
)
def test_refusals(phase, options, message):
    with pytest.raises(InputError, match=message):
        of(phase, **options)


@pytest.mark.parametrize(
    ("volts", "k_phi", "expected"),
    [
        (PHI + RAMP, 1, ["large_phase"]),
        (wrapped(PHI + RAMP), 1, ["large_phase"]),
        (np.cos(2 * np.pi * RATE / 4 * TIME + PHI), 1, ["large_phase"]),
        (1e-6 * PHI + 1e-4 * RAMP, 1, ["ramp"]),
        (1e-3 * PHI + RAMP, (), ["ramp"]),
        (PHI + 1e-5 * RAMP + 3, 1, []),
    ],
)
def test_a_phase_read_as_a_voltage_is_pointed_here(volts, k_phi, expected):
    result = spectrum(volts, sample_rate=RATE, k_phi=k_phi)
    assert codes(result) == expected
    assert all("--input phase" in warning for warning in result.warnings)


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("x.npy", PHI * TO_X)
    words = ["spectrum", "x.npy", "--input", "time", "--sample-rate", "100"]
    files = ["--csv", "a.csv", "--stability-csv", "b.csv", "--plot", "a.svg", "--carrier", "10MHz"]
    done = ampm(*words, *files, "--json")
    result = json.loads(done.stdout)
    assert not done.stderr
    assert np.average(result["l_f"], weights=result["averages"]) == near(S_PHI / 2, 0.04)
    assert result["stability"]["oadev"][0] == near(oadev(PHI * TO_X, 1, RATE))
    assert repr(result["s_y"][3]) in Path("a.csv").read_text("utf-8")
    assert repr(result["stability"]["tdev"][3]) in Path("b.csv").read_text("utf-8")
    assert all(name in Path("a.svg").read_text("utf-8") for name in ("dBc/Hz", "OADEV"))
    without = ampm_json(*words)
    assert "s_phi" not in without
    assert without["s_y"] == near(result["s_y"])
    assert without["jitter"]["s_x"] == near(result["jitter"]["s_phi"])
    np.save("x.npy", PHI[:50] * TO_X)
    assert f"{oadev(PHI[:50] * TO_X, 1, RATE):.4e}" in ampm(*words).stdout


def test_progress_is_told():
    told = {}
    of(PHI, progress=told.__setitem__)
    assert (told["Spectrum"], told["Stability"]) == (1, 1)


@needs_samples
def test_stable32s_values_for_a_counters_floor():
    result = spectrum(SAMPLES / "counter_floor_time_error.txt.gz", input="time")
    allan = result.stability.oadev
    assert allan.value[[0, 4, 10]] == near([1.7702e-11, 1.1110e-12, 1.7663e-14])
    assert result.stability.mdev.value[4] == near(2.8456e-13)
    assert (allan.low[4], allan.high[4]) == near((1.1064e-12, 1.1157e-12))
    assert codes(result) == []


@needs_samples
def test_the_published_values_for_a_receivers_wrapped_phase():
    result = of(SAMPLES / "sdr_wrapped_phase_10M.npy", sample_rate=10)
    assert abs(result.frequency_offset.hz) == near(3.57628e-3, 2e-6)
    assert result.stability.oadev_1s == near(7.897e-11)
    nearest = np.abs(result.frequency - 1.3e-3).argmin()
    assert result.l_dbc_hz[nearest] == pytest.approx(-53.7, abs=0.3)
