import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ampm_bluesky.theory import tones
from ampm_bluesky.theory.fitting import fit_complex, fit_phasors, fit_readings

X = np.linspace(-1, 2, 12)
LINE = np.c_[X, np.ones_like(X)]
seeds = st.integers(0, 10_000)


@given(seeds)
def test_a_line_agrees_with_scipy(seed):
    y = 3 * X - 1 + np.random.default_rng(seed).normal(0, 0.1, X.size)
    fit, peer = fit_readings(LINE, y), stats.linregress(X, y)
    assert fit.parameters == pytest.approx([peer.slope, peer.intercept])
    assert np.linalg.norm(fit.root, axis=1) == pytest.approx([peer.stderr, peer.intercept_stderr])
    assert fit.dof == 10


@given(seeds, st.integers(0, 11))
def test_one_wild_reading_is_left_out(seed, index):
    y = 3 * X - 1 + np.random.default_rng(seed).normal(0, 1e-4, X.size)
    y[index] += 0.05
    fit = fit_readings(LINE, y)
    assert fit.dropped == index
    assert fit.parameters == pytest.approx([3, -1], abs=3e-4)


@given(seeds, st.floats(-3, 3))
def test_phasors_need_no_knowledge_of_the_lock_ins_phase(seed, phase):
    noise = np.random.default_rng(seed).normal(0, 1e-6, (X.size, 2)) @ [1, 1j]
    fit = fit_phasors(LINE, (3 * X - 1) * np.exp(1j * phase) + noise)
    turned = fit.parameters * np.exp(1j * fit.phase)
    assert turned == pytest.approx(np.array([3, -1]) * np.exp(1j * phase), abs=1e-5)


def test_complex_parameters_come_real_parts_first():
    assert fit_complex(LINE, (1 + 2j) * X + 3 - 4j).parameters == pytest.approx([1, 3, 2, -4])


def test_readings_that_determine_nothing_are_refused():
    with pytest.raises(ValueError, match="do not determine"):
        fit_readings(np.c_[X, 2 * X], X)


@given(st.floats(300, 3000), st.floats(-3, 3), st.integers(4000, 9000))
def test_a_tone_is_read_wherever_it_falls(frequency, phase, count):
    t = np.arange(count) / 1e4
    record = 5 + 1e-3 * np.cos(2 * np.pi * frequency * t + phase) + 1e-3 * np.cos(2e2 * np.pi * t)
    assert tones.phasors(record, 1e4, frequency) == pytest.approx(1e-3 * np.exp(1j * phase), 1e-4)
    assert tones.levels(record, 1e4, frequency + 0.1) == pytest.approx(1e-3, rel=2e-4)


@pytest.mark.parametrize("tone", [1225.0, 425.0, 1975.0, 10025.0])
def test_the_probes_lines_are_clear_of_harmonics_and_mains(tone):
    beat = tones.probe_offset(tone)
    others = [n * mains for mains in (50, 60) for n in range(1000)] + [n * tone for n in range(6)]
    others += [2 * beat + n * tone for n in range(-4, 1)]
    lines = np.array([beat - tone, beat, beat + tone])
    assert np.abs(np.subtract.outer(lines, others)).min() >= 10
