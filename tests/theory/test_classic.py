import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampm_bluesky.theory import classic

TURN = 2 * np.pi * np.arange(256) / 256


def line(index, order):
    """A line of a sampled phase-modulated carrier, with no Bessel function."""
    return abs(np.fft.fft(np.exp(1j * index * np.sin(TURN)))[order]) / len(TURN)


@given(st.floats(60, 170), st.floats(0, 6.3), st.floats(0.5, 3))
def test_the_slope_of_a_flattened_beat_is_its_derivative(period, start, drive):
    beat = np.tanh(drive / 3 * np.sin(2 * np.pi * np.arange(2000) / period + start))
    slopes = classic.crossing_slopes(beat, 1.05 * period)
    assert (slopes.rising, slopes.falling) == pytest.approx([drive / 3] * 2, rel=3e-4)
    assert slopes.period == pytest.approx(period, rel=1e-5)


@pytest.mark.parametrize(
    "record", [2 + np.sin(np.arange(999) / 15), np.random.default_rng(0).normal(size=999)]
)
def test_an_offset_beat_or_noise_has_no_slope(record):
    with pytest.raises(ValueError, match="cross zero"):
        classic.crossing_slopes(record, 94)


@given(st.floats(1e-3, 2.3))
def test_the_index_follows_from_the_sideband_ratio_at_any_depth(index):
    def ratio(m):
        return line(m, 1) / line(m, 0)

    found, sensitivity = classic.index_from_ratio(ratio(index))
    assert found == pytest.approx(index, rel=1e-9)
    assert sensitivity == pytest.approx(1e-6 / (ratio(index * (1 + 1e-6)) / ratio(index) - 1), 1e-3)


@given(st.floats(0.5, 2), st.integers(0, 6))
def test_one_wild_reading_does_not_move_the_carrier_curve(gain, wild):
    nominal = np.array([0, 0.8, 1.15, *(np.array([1.7, 2.1, 2.35, 2.45]) / gain)])
    seen = np.array([3 * line(gain * m, 0) for m in nominal])
    seen[wild] *= 1.3
    assert classic.carrier_curve(nominal, seen)[0] == pytest.approx(gain, rel=5e-3)


def test_the_density_of_filtered_noise_is_read_at_one_frequency():
    rate, count = 16384.0, 2**18
    white = np.random.default_rng(0).normal(0, np.sqrt(rate / 2), count)  # 1 V²/Hz
    pole = 1 / (1 + 1j * np.fft.rfftfreq(count, 1 / rate) / 2000)
    bands = classic.band_densities(5 + np.fft.irfft(np.fft.rfft(white) * pole), rate)
    density, misfit = classic.one_pole_at(*bands, 1000.0)
    assert density == pytest.approx(0.8, rel=0.02)
    assert misfit < 0.025
