"""The models of an ordinary bench's errors, against brute force on sampled waveforms."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from ampm_bluesky.analysis.causes import digitizer
from ampm_bluesky.analysis.results.causes import Harmonic
from ampm_bluesky.theory import tones
from ampm_bluesky.theory.fitting import fit_phasors
from ampm_bluesky.uncertainty.basis import MEASURED

CYCLE = 2 * np.pi * np.arange(256) / 256
PHASES = CYCLE[::16]
STEP = 1e-3


def diode(alpha, phi, probe, order, carrier, product):
    """A Schottky diode at +3 dBm, on a carrier with a harmonic. The modulation is added to it."""
    z = complex(alpha, phi)
    waveform = (1 + z + probe) * np.exp(1j * CYCLE)
    waveform += (carrier + product * z.conjugate()) * np.exp(1j * order * CYCLE)
    return logsumexp(16 * waveform.real)


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize("in_carrier", [True, False])
def test_a_harmonics_largest_errors_are_those_of_a_sampled_diode(order, in_carrier):
    nulls, depths = [], []
    for phase in PHASES:
        size = cmath.rect(1e-3, phase)

        def out(alpha=0.0, phi=0.0, probe=0j, size=size):
            return diode(alpha, phi, probe, order, size * in_carrier, size * (not in_carrier))

        to_am = out(alpha=STEP) - out(alpha=-STEP)
        nulls.append((out(phi=STEP) - out(phi=-STEP)) / to_am)
        # PM turns the beat, so a probe in quadrature with the carrier comes to be seen.
        mixed = sum(a * b * out(0, a * STEP, 1j * b * STEP) for a in (1, -1) for b in (1, -1))
        beat = out(probe=STEP) - out(probe=-STEP)
        depths.append(mixed / (2 * STEP * beat) - 1)
    model = Harmonic(order, *((-60, -300) if in_carrier else (-300, -60)), MEASURED)
    assert np.abs(nulls).max() == pytest.approx(model.of_null(), rel=0.1)
    assert np.abs(depths).max() == pytest.approx(model.of_probe(), rel=0.15)


@given(st.lists(st.floats(-1, 1), min_size=8, max_size=8), st.floats(-3, 3))
def test_each_records_timing_is_found_up_to_its_axis_mean(timing, phase):
    inputs = np.array([(1, 0), (-1, 0), (0, 1), (0, -1)] * 2)
    gains = np.array([[0.02j, 0.5], [0.3, 1e-3]]) * cmath.exp(1j * phase)
    phasors = inputs @ gains * np.exp(1j * np.array(timing))[:, None]
    left = timing - digitizer.record_timing(phasors, inputs)
    assert np.ptp(left[inputs[:, 0] != 0]) + np.ptp(left[inputs[:, 1] != 0]) < 1e-9


@given(st.floats(-1.5, 1.5), st.floats(-0.02, 0.02))
def test_a_known_skew_is_no_scatter(phase, skew):
    design = np.array([(1, 0), (-1, 0), (0.6, 0.8), (0, 1), (0, -1)]) * [1, cmath.exp(1j * skew)]
    fit = fit_phasors(design, cmath.exp(1j * phase) * design @ [0.7, -0.4])
    assert fit.parameters == pytest.approx([0.7, -0.4], abs=1e-6)
    assert fit.scatter < 1e-6


def test_a_records_noise_is_found_beside_a_spur():
    rng, time = np.random.default_rng(0), np.arange(2**14) / 2**14
    records = rng.normal(0, 1e-3, (200, 2**14)) + np.cos(2 * np.pi * 1225 * time)
    scatter = tones.phasors(records, 2**14, 1225).real.std()
    spur = 1e-2 * np.cos(2 * np.pi * 1249 * time)
    floor = np.median([tones.noise_floor(record + spur, 2**14, 1225) for record in records[:40]])
    assert floor == pytest.approx(scatter, rel=0.15)
    assert tones.white_variance(scatter, 2**14) == pytest.approx(1e-6, rel=0.2)
    levels = np.std([tones.levels(record, 2**14, 1225) for record in records])
    assert levels / scatter == pytest.approx(tones.LEVEL_NOISE, rel=0.15)


@pytest.mark.parametrize("dither", [0.2, 0.3])
def test_the_error_of_an_undithered_converter_is_that_of_rounding(dither):
    rng, time = np.random.default_rng(1), np.arange(2**16) / 2**16
    scores = []
    for _ in range(40):
        peak = rng.uniform(1, 3)
        volts = rng.uniform() + peak * np.cos(2 * np.pi * 1225.3 * time)
        record = np.round(volts + rng.normal(0, dither, len(time)))
        point = {"digitizer_a": record, "digitizer_sample_rate": 2**16}
        noise = math.sqrt((dither**2 + 1 / 12) / tones.white_variance(1, len(time)))
        error = abs(tones.phasors(record, 2**16, 1225.3)[0]) / peak - 1
        scores.append(error / digitizer.undithered_u(point, "a", noise, peak, riding=False))
    assert 0.5 < np.sqrt(np.mean(np.square(scores))) < 1.1
