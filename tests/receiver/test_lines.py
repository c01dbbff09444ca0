"""The reduction of a record, against beats that are written out sample by sample."""

import cmath
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampm_bluesky.analysis.reference import beats
from ampm_bluesky.theory.heterodyne import beat_for, reduce_beat
from ampm_bluesky.uncertainty.ledger import Ledger

RATE, TONE = 48e3, 1225.0
TIME = np.arange(2**14) / RATE
angles = st.floats(-math.pi, math.pi)


def record(envelope, beat_hz, lo_phase=0.0, noise=1e-6, seed=0):
    """A negative beat is an LO above the carrier."""
    mixed = envelope * np.exp(1j * (math.tau * beat_hz * TIME + lo_phase))
    return 0.3 * mixed.real + noise * np.random.default_rng(seed).standard_normal(len(TIME))


def through_if(samples):
    """A high-pass, a low-pass and 0.5 dB of ripple."""
    hertz = np.fft.rfftfreq(len(samples), 1 / RATE)
    gain = 1j * hertz / (300 + 1j * hertz) / (1 + 1j * hertz / 8e3)
    return np.fft.irfft(np.fft.rfft(samples) * gain * (1 + 0.06 * np.sin(hertz / 700)))


def lines_of(samples, tone=TONE, lower_only=False):
    point = {"digitizer_b": samples, "digitizer_sample_rate": RATE, "audio_frequency": tone}
    return beats.sidebands(Ledger(""), point, "", lower_only)


def modulated(index, axis, tone=TONE, start=0.0):
    return 1 + cmath.rect(index, axis) * np.cos(math.tau * tone * TIME + start)


@given(angles, angles, angles, st.floats(-50, 50), st.floats(0, 1))
def test_index_and_axis_do_not_depend_on_the_lo_or_the_trigger(axis, start, phase, miss, wander):
    lo_phase = phase + wander * np.sin(math.tau * 4 * TIME)
    lines = lines_of(record(modulated(0.01, axis, start=start), beat_for(TONE) + miss, lo_phase))
    assert 2 * math.exp(lines.log_level.x) == pytest.approx(0.01, rel=1e-4)
    assert math.remainder(lines.phase.x - 2 * axis, math.tau) == pytest.approx(0, abs=2e-4)


@pytest.mark.parametrize("tone", [250.0, 1225.0, 2900.0, 7000.0, 14000.0])
@pytest.mark.parametrize("axis", [0.0, math.pi / 2])
def test_two_records_give_the_index_whatever_the_if_does(tone, axis):
    envelope, beat = modulated(0.01, axis, tone), beat_for(tone)
    below = lines_of(through_if(record(envelope, beat)), tone)
    stepped = lines_of(through_if(record(envelope, beat + tone)), tone, lower_only=True)
    assert beats.index_of(below, stepped).x == pytest.approx(0.01, rel=3e-4)
    if tone > 5000:
        assert 2 * math.exp(below.log_level.x) != pytest.approx(0.01, rel=3e-3)


@given(st.integers(30, 150), angles, st.floats(0, 3))
def test_a_record_of_few_cycles_knows_how_rough_it_is(tone, axis, miss):
    lines = lines_of(record(modulated(0.01, axis, tone), beat_for(tone) + miss), tone)
    assert abs(lines.log_level.x - math.log(0.005)) < 4 * lines.log_level.u


@given(st.floats(-0.3, 0.3), st.floats(-0.2, 0.2), st.sampled_from([-1.2, -0.8, 0.9, 1.1]))
def test_the_lo_on_both_sides_tells_the_drives_skew_from_the_if_s_slope(lead, psi, ratio):
    cycle = math.tau * TONE * TIME
    envelope = 1 + 0.01 * (np.cos(cycle) + 1j * cmath.rect(ratio, psi) * np.cos(cycle + lead))
    below, above = (lines_of(through_if(record(envelope, s * beat_for(TONE)))) for s in (1, -1))
    _, imbalance = beats.from_both_sides(below, above)
    assert beats.skew_of(imbalance, ratio, psi).x == pytest.approx(lead, abs=3e-4)


def test_a_record_s_own_noise_figure_is_the_scatter_of_many():
    found = [
        lines_of(record(modulated(0.01, 1.0), beat_for(TONE), noise=1e-3, seed=seed)).log_level
        for seed in range(100)
    ]
    stated = math.sqrt(np.mean([each.u**2 for each in found]))
    assert np.std([each.x for each in found]) == pytest.approx(stated, rel=0.2)


@pytest.mark.parametrize("lost", ["input", "output"])
def test_a_lost_block_is_seen(lost):
    envelope = modulated(0.01, 1.0)
    sound = record(envelope, beat_for(TONE))
    if lost == "input":
        broken = np.r_[sound[:7000], sound[7128:], sound[:128]]
    else:
        broken = record(np.r_[envelope[:7000], envelope[7128:], envelope[:128]], beat_for(TONE))
    assert beats.is_steady(reduce_beat(sound, RATE, TONE))
    assert not beats.is_steady(reduce_beat(broken, RATE, TONE))


@given(st.floats(1, 5).map(lambda exponent: round(10**exponent)))
def test_no_line_that_is_read_meets_another(tone):
    beat = beat_for(tone)
    read = [beat, beat + tone, abs(beat - tone)]
    others = [abs(n * beat + k * tone) for n in (2, 3) for k in (-1, 0, 1)] + [0, tone, 2 * tone]
    others += [abs(beat + k * tone) for k in (-3, -2, 2, 3)]
    assert min(abs(line - other) for line in read for other in others) >= min(tone, 100)
