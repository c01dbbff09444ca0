import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from ampm_bluesky.theory.spectra.averaging import Averager
from ampm_bluesky.theory.spectra.windows import COEFFICIENTS

RATE = 1000.0
NOISE = np.random.default_rng(0).standard_normal((2, 150_000))
NOISE[1] += np.roll(NOISE[0], 3)


def stages(data, **options):
    averager = Averager(RATE, **options)
    averager.add(data)
    return averager.stages()


@pytest.mark.parametrize(
    ("name", "theirs"),
    [
        ("hann", "hann"),
        ("blackman", "blackman"),
        ("nuttall4b", ("general_cosine", [0.355768, 0.487396, 0.144232, 0.012604])),
    ],
)
def test_agrees_with_scipy(name, theirs):
    fine = stages(NOISE, window=name, segment=1024, bandwidth=0.5)[0]
    for i, j in [(0, 0), (1, 1), (0, 1)]:
        f, expected = signal.csd(NOISE[i], NOISE[j], RATE, theirs, 1024)
        np.testing.assert_allclose(fine.matrix[:, j, i], expected[4:-1], rtol=1e-9)
    np.testing.assert_allclose(fine.frequency, f[4:-1])


@given(st.lists(st.integers(0, NOISE.shape[1]), max_size=8))
def test_chunking_and_looking_change_nothing(cuts):
    averager = Averager(RATE, segment=512)
    for block in np.split(NOISE, sorted(cuts), axis=1):
        averager.add(block)
        averager.stages()
    for ours, whole in zip(averager.stages(), stages(NOISE, segment=512), strict=True):
        assert (ours.segments, ours.overlaps) == (whole.segments, whole.segments - 1)
        np.testing.assert_allclose(ours.matrix, whole.matrix, rtol=1e-9)


@pytest.mark.parametrize("window", COEFFICIENTS)
@pytest.mark.parametrize("segment", [512, 1000])
def test_expected_density_is_the_same_at_every_stage(window, segment):
    """White noise is a sum of independent impulses, so impulses give its expectation unscattered.

    Each stage's hop is probed at 8 even places, over which these windows' squares sum evenly.
    """
    for index in range(2):
        hop = segment // 2 * 16**index
        total = 0
        for place in range(8):
            impulse = np.zeros(6 * hop)
            impulse[2 * hop + place * hop // 8] = 1
            fine = stages(impulse, window=window, segment=segment)[index]
            total += fine.density[0, fine.frequency <= fine.high] * fine.segments * hop / 8
        np.testing.assert_allclose(10 * np.log10(total * RATE / 2), 0, atol=0.005)


def test_a_tone_keeps_its_power_through_three_stages_and_nothing_folds_onto_it():
    time = np.arange(200_000) / RATE
    tones = np.sin(2 * np.pi * np.array([[0.6], [RATE / 16 - 0.6]]) * time)
    fine = stages(tones, segment=512)[2]
    wanted, folded = fine.density.sum(axis=1) * fine.step
    assert wanted == pytest.approx(0.5, rel=2e-5)  # 0.0001 dB
    assert folded < 0.5e-16


def test_records_are_not_joined_and_their_offsets_do_not_matter():
    plain, shifted = Averager(RATE, segment=512), Averager(RATE, segment=512)
    for index, record in enumerate(np.split(NOISE, 10, axis=1)):
        plain.add_record(record)
        shifted.add_record(record + 1e6 * (index + 1))
    for ours, expected in zip(shifted.stages(), plain.stages(), strict=True):
        np.testing.assert_allclose(ours.density, expected.density, rtol=1e-6)
    assert [(s.segments, s.overlaps) for s in plain.stages()] == [(570, 560), (20, 10)]


@pytest.mark.parametrize(
    "block", [np.full((2, 9), np.nan), np.zeros((9, 2)), np.zeros(9), np.zeros((2, 9), complex)]
)
def test_a_refused_block_changes_nothing(block):
    averager = Averager(RATE)
    averager.add(NOISE[:, :5000])
    with pytest.raises(ValueError, match="block"):
        averager.add(block)
    averager.add(NOISE[:, 5000:])
    np.testing.assert_allclose(averager.stages()[0].matrix, stages(NOISE)[0].matrix)


@pytest.mark.parametrize("options", [{"segment": 513}, {"window": "boxcar"}, {"bandwidth": 0.6}])
def test_bad_settings_are_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Averager(RATE, **options)


@pytest.mark.parametrize("segment", [512, 1000, 2**16])
def test_long_blocks_used_in_place_give_what_short_copied_ones_give(segment):
    noise = np.random.default_rng(5).standard_normal((2, 700_001))
    noise.flags.writeable = False
    found = []
    for cuts in ([77, 140_000, 500_003], range(50_000, 700_001, 50_000)):
        averager = Averager(RATE, segment=segment)
        for block in np.split(noise, cuts, axis=1):
            averager.add(block)
        found.append(averager.stages())
    for ours, theirs in zip(*found, strict=True):
        assert (ours.segments, ours.overlaps) == (theirs.segments, theirs.overlaps)
        np.testing.assert_allclose(ours.matrix, theirs.matrix, rtol=1e-8)
