import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from ampm_bluesky.theory.mixer import (
    MixerFit,
    best,
    fit_models,
    largest_drive,
    linearity_error,
    response,
)

WIDE = np.linspace(0.5e-3, 10e-3, 20)
WEAK = np.linspace(0.1e-3, 1e-3, 8)


def zfm2(i):
    return 0.2271 * np.tanh(169.5 * i) + 0.5834 * i


def fundamental(curve, rms):
    """Brute force: drive one whole period and take the first line of the FFT."""
    wave = np.sqrt(2) * np.outer(rms, np.cos(2 * np.pi * np.arange(512) / 512))
    return np.sqrt(2) * np.fft.rfft(curve(wave))[:, 1].real / 512


@pytest.fixture(scope="module")
def paper_fit():
    return best(fit_models(WIDE, zfm2(WIDE), waveform="dc"))


@pytest.mark.parametrize("waveform", ["dc", "sine"])
def test_recovers_the_static_coefficients(waveform):
    v = zfm2(WIDE) if waveform == "dc" else fundamental(zfm2, WIDE)
    fit = best(fit_models(WIDE, v, waveform=waveform))
    assert fit.name == "tanh with dissipation"
    assert fit.coefficients == pytest.approx((0.2271, 169.5, 0.5834), rel=1e-5)
    assert response(fit, WIDE, waveform) == pytest.approx(v, rel=1e-7)


def test_recovers_a_polynomial_from_its_fundamental():
    v = fundamental(lambda i: 38.05 * i - 2.641e5 * i**3 + 1.03e9 * i**5, WIDE)
    fit = best(fit_models(WIDE, v, waveform="sine"))
    assert fit.coefficients == pytest.approx((38.05, -2.641e5, 1.03e9))


def test_linearity_table_of_the_paper(paper_fit):
    currents = [0, 0.1e-3, 0.316e-3, 1e-3]
    dc = np.array([0, 9.4e-5, 9.4e-4, 9.3e-3])
    assert linearity_error(paper_fit, currents, "dc") == pytest.approx(dc, rel=0.01)
    assert linearity_error(paper_fit, currents, "sine") == pytest.approx(1.5 * dc, rel=0.01)


def test_weak_compression_in_noise():
    clean = fundamental(zfm2, WEAK)
    for seed in range(20):
        noisy = clean * (1 + 1e-5 * np.random.default_rng(seed).standard_normal(8))
        fit = best(fit_models(WEAK, noisy, waveform="sine"))
        assert fit.slope == pytest.approx(39.07685, rel=1e-4)
        drive = largest_drive(fit, 1.41e-3, 1e-3, "sine")
        assert drive.current == pytest.approx(0.316e-3, rel=0.01)


def test_residual_estimates_the_noise_and_extra_parameters_do_not_win():
    i = np.linspace(-8e-3, 8e-3, 200)
    v = 0.234 * np.tanh(166.6 * i) + 1e-4 * np.random.default_rng(1).standard_normal(200)
    fits = fit_models(i, v, waveform="dc")
    assert best(fits).name == "tanh"
    assert best(fits).residual == pytest.approx(1e-4, rel=0.15)


@given(st.integers(-12, 12), st.integers(-12, 12), st.sampled_from([-1, 1]))
def test_units_and_polarity_do_not_matter(i_exponent, v_exponent, sign):
    per_ampere, per_volt = 10.0**i_exponent, sign * 10.0**v_exponent
    fit = best(fit_models(WIDE * per_ampere, zfm2(WIDE) * per_volt, waveform="dc"))
    assert fit.slope * per_ampere / per_volt == pytest.approx(39.07685, rel=1e-6)
    drive = largest_drive(fit, 9.4e-4, np.inf, "dc")
    assert drive.current / per_ampere == pytest.approx(0.316e-3, rel=0.005)


@given(st.lists(st.integers(-1000, 1000), min_size=8, max_size=8).filter(any))
def test_any_readings_give_fits_that_survive_json(voltages):
    adapter = TypeAdapter(MixerFit)
    for fit in fit_models(WEAK, voltages, waveform="sine"):
        assert adapter.validate_json(json.dumps(dataclasses.asdict(fit), allow_nan=False)) == fit


@pytest.mark.parametrize(("points", "models"), [(4, 2), (5, 4), (6, 5), (7, 6)])
def test_models_with_too_few_levels_are_skipped(points, models):
    i = np.tile(WIDE[:points], 2)
    assert len(fit_models(i, zfm2(i), waveform="dc")) == models


def test_the_range_limits_a_linear_mixer():
    fit = best(fit_models(WEAK, 39 * WEAK, waveform="dc"))
    assert dataclasses.astuple(largest_drive(fit, 1e-3, 1.0, "dc")) == (1e-3, True)
    assert dataclasses.astuple(largest_drive(fit, 1e-3, 4e-4, "dc")) == (4e-4, True)
    assert largest_drive(fit, 1e-3, 1.0, "sine").current == pytest.approx(1e-3 / np.sqrt(2))


def test_the_first_crossing_counts_even_in_expansion():
    # The error is i⁴ − i², which is back to zero at the end of the range.
    fit = MixerFit("polynomial of degree 5", (1.0, 1.0, -1.0), 1.0, 1e-6, 9, 1.0)
    drive = largest_drive(fit, 0.09, 1.0, "dc")
    assert drive.current == pytest.approx(np.sqrt(0.1))
    assert not drive.range_limited


@pytest.mark.parametrize(
    ("i", "v", "message"),
    [
        ([0, 1, -1, 2, 3], [0, 1, -1, 2, 3], "there are 3"),
        ([1, 2, 3, 4], [1, 2, 3], "same length"),
        ([1, 2, 3, 4], [1, 2, 3, np.nan], "finite"),
        ([1, 2, 3, 4], [0, 0, 0, 0], "zero"),
        ([1, 2, 3, 4e200], [1, 2, 3, 4], "beyond"),
    ],
)
def test_unusable_readings_are_refused(i, v, message):
    with pytest.raises(ValueError, match=message):
        fit_models(i, v, waveform="dc")
