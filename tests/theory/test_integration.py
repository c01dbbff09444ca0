import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampm_bluesky.theory.spectra.integration import (
    decades,
    integrate_power_law,
    jitter_s,
    spot_values_db,
)


def test_the_answer_of_an_fswp():
    # A flicker spectrum h/f whose integral over four decades is the analyzer's -56.47166 dBc.
    at_1_hz = -56.47166 - 10 * math.log10(math.log(1e4))
    phase = math.sqrt(2 * integrate_power_law([1e2, 1e6], [at_1_hz - 20, at_1_hz - 60]))
    assert math.degrees(phase) == pytest.approx(0.121634, abs=5e-7)
    assert jitter_s(phase, 200e6) == pytest.approx(1.68936e-12, abs=5e-18)


@pytest.mark.parametrize("slope", [-4, -2, -1 - 1e-13, -1, 0, 2])
def test_two_points_carry_a_whole_power_law(slope):
    exact = (
        math.log(50)
        if round(slope) == -1
        else (100 ** (slope + 1) - 2 ** (slope + 1)) / (slope + 1)
    )
    assert integrate_power_law([1, 1e3], [0, 30 * slope], 2, 100) == pytest.approx(exact, rel=1e-9)


@given(st.lists(st.floats(-180, -40), min_size=2, max_size=6))
def test_agrees_with_a_fine_trapezoid_sum(levels):
    log_f = np.arange(len(levels))
    fine = np.linspace(0, log_f[-1], 4000 * log_f[-1] + 1)
    brute = np.trapezoid(10 ** (np.interp(fine, log_f, levels) / 10), 10**fine)
    assert integrate_power_law(10.0**log_f, levels) == pytest.approx(brute, rel=1e-4, abs=0)


def test_spot_values_at_the_decades():
    assert decades(0.07, 1000).tolist() == [0.1, 1, 10, 100, 1000]
    assert spot_values_db([1, 100], [-60, -100], [10]) == pytest.approx([-80])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 10], [0, 0], 0.5), "only covers"),
        (([1, 10], [0, 0], 5, 2), "empty"),
        (([1, 1, 10], [0, 0, 0]), "rise"),
        (([1, 10], [0, math.nan]), "finite"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        integrate_power_law(*arguments)
