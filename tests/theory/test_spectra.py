import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampm_bluesky.theory.spectra.averaging import Averager
from ampm_bluesky.theory.spectra.log_bins import log_spectrum

RATE = 65536.0
WHITE = 2 / RATE  # the density of noise of unit variance


def stages(records, rate=RATE, **options):
    averager = Averager(rate, **options)
    for record in records:
        averager.add_record(record)
    return averager.stages()


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def tone(frequency, rms, samples):
    return rms * np.sqrt(2) * np.cos(2 * np.pi * frequency * np.arange(samples) / RATE + frequency)


def filtered(data, gain):
    f = np.maximum(np.fft.rfftfreq(data.shape[-1], 1 / RATE), 1)
    return np.fft.irfft(np.fft.rfft(data) * gain(f))


@pytest.mark.parametrize("window", ["hann", "nuttall4b"])
def test_the_stated_scatter_is_the_real_one(window):
    spectra = [
        log_spectrum(stages(noise(seed, 2, 2, 8192), segment=512, window=window), per_decade=20)
        for seed in range(60)
    ]
    assert sum(len(s.spurs) for s in spectra) <= 1
    z = np.hstack([(s.density / WHITE - 1) * np.sqrt(s.averages) for s in spectra])
    assert z.std() == pytest.approx(1, abs=0.04)
    assert np.hstack([s.cross.real / s.cross.floor for s in spectra]).std() == pytest.approx(
        1, 0.05
    )
    inside = np.hstack([(s.band()[0] < WHITE) & (s.band()[1] > WHITE) for s in spectra])
    assert inside.mean() == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize(
    "shape",
    [
        lambda f: 1 + 1e3 / f,
        lambda f: 1 + (300 / f) ** 4,
        lambda f: 1 + 30 / (1 + ((f - 5e3) / 500) ** 2),
    ],
)
def test_coloured_noise_is_recovered_without_false_spurs(shape):
    s = log_spectrum(stages(filtered(noise(1, 4, 2**17), lambda f: np.sqrt(shape(f)))))
    truth = WHITE * shape(np.linspace(s.lower, s.upper, 200)).mean(axis=0)
    low, high = s.band(0.9999)
    assert not s.spurs
    assert ((low < truth) & (truth < high))[0, s.frequency > 20].all()


@given(st.floats(10, 26000), st.floats(0, 4))
def test_a_tone_is_listed_once_at_its_level_and_leaves_the_noise_alone(frequency, decades):
    rms = 10**decades
    s = log_spectrum(stages([noise(2, 2**17) + tone(frequency, rms, 2**17)]))
    (spur,) = s.spurs
    assert spur.frequency == pytest.approx(frequency, rel=2e-3)
    assert spur.power[0] == pytest.approx(rms**2, abs=4 * spur.u[0] + 1e-4 * rms**2)
    low, high = s.band(0.9999)
    assert ((low < WHITE) & (high > WHITE)).all()


@pytest.mark.parametrize("window", ["hann", "blackman", "nuttall4b"])
def test_a_level_does_not_depend_on_the_place_in_a_bin(window):
    for place in np.linspace(0, 1, 5):
        data = 1e-6 * noise(3, 2**14) + tone(16 * (500 + place), 0.01, 2**14)
        (spur,) = log_spectrum(stages([data], window=window)).spurs
        assert spur.dbc(0) == pytest.approx(-43.0103, abs=0.002)  # m²/4, with m = 0.01·√2


def test_the_uncertainty_of_a_weak_spur_is_its_scatter():
    spurs = [
        log_spectrum(stages([noise(seed, 2**13) + tone(9e3, 0.3, 2**13)], segment=512)).spurs[0]
        for seed in range(100)
    ]
    z = np.array([(spur.power[0] - 0.09) / spur.u[0] for spur in spurs])
    assert abs(z.mean()) < 0.3
    assert z.std() == pytest.approx(1, abs=0.2)


def test_mains_harmonics_and_a_spur_on_the_border_of_two_stages():
    tones = [*range(12, 240, 12), 891.25]
    data = noise(4, 2, 2**18)
    data[1] += sum(tone(f, 1, 2**18) for f in tones)
    spurs = log_spectrum(stages([data])).spurs
    assert [spur.frequency for spur in spurs] == pytest.approx(tones, abs=0.1)
    assert {spur.detected for spur in spurs} == {(False, True)}
    assert spurs[0].dbc(0) is None


def test_the_response_is_undone_before_binning():
    def response(f):
        mixing = np.array([[1 + 0 * f, 0.3j + 0 * f], [0.5 * np.exp(1j * f / 3e3), 2 + 0 * f]])
        return (mixing / (1 + 1j * f / 4e3)).transpose(2, 0, 1)

    source = noise(5, 2, 2**18) * [[1], [0.03]]
    source[0] += tone(7000, 1, 2**18)
    f = np.fft.rfftfreq(2**18, 1 / RATE)
    mixed = np.fft.irfft(np.einsum("kij,jk->ik", response(f), np.fft.rfft(source)))
    s = log_spectrum(stages([mixed]), inverse_response=lambda f: np.linalg.inv(response(f)))
    expected = log_spectrum(stages([source]))
    np.testing.assert_allclose(s.density, expected.density, rtol=0.02)
    assert s.spurs[0].power == pytest.approx((1, 0), abs=0.01)


def test_shared_noise_15_db_down_is_recovered_and_the_floor_falls_as_the_root():
    def records(count, shared):
        data = noise(count, count, 3, 2**14)
        return data[:, :2] + shared * data[:, 2:]

    few, many = (log_spectrum(stages(records(n, 0)), per_decade=200, low=2e3) for n in (4, 64))
    assert few.cross.real.std() / many.cross.real.std() == pytest.approx(4, rel=0.2)
    assert few.cross.floor.mean() / many.cross.floor.mean() == pytest.approx(4, rel=0.02)
    assert many.cross.unresolved.mean() > 0.9
    assert many.cross.negative.mean() == pytest.approx(0.5, abs=0.1)

    cross = log_spectrum(stages(records(64, 10**-0.75)), per_decade=3, low=5e3).cross
    assert not cross.unresolved.any()
    assert (abs(cross.real - WHITE * 10**-1.5) < 3 * cross.u).all()


def test_anticorrelation_is_negative_and_resolved():
    cross = log_spectrum(stages([noise(6, 2**15) * [[1], [-1]]]), low=2e3).cross
    assert cross.negative.all()
    assert not cross.unresolved.any()


def test_several_rates_join_into_one_spectrum_from_float32_records_with_offsets():
    fine = []
    for rate in (262144, 1024):
        record = 0.5 + 1e-8 * np.sqrt(rate / 2) * noise(rate, 2, 2**18) * 100
        fine += stages([record.astype(np.float32)], rate)
    s = log_spectrum(fine)
    assert (s.lower[0], s.upper[-1]) == (0.125, pytest.approx(0.4 * 262144))
    np.testing.assert_array_equal(s.lower[1:], s.upper[:-1])
    assert (abs(s.density / 1e-12 - 1) * np.sqrt(s.averages) < 4).all()
    assert s.averages[np.searchsorted(s.frequency, 100)] > 1000  # from the long, slow record


def test_silence_is_zero_and_too_little_data_is_refused():
    s = log_spectrum(stages([np.full((2, 5000), 0.1)]))
    assert not s.density.any()
    assert not s.spurs
    with pytest.raises(ValueError, match="one segment"):
        log_spectrum(stages([np.zeros(4000)] * 3))
    with pytest.raises(ValueError, match="cover only"):
        log_spectrum(stages([noise(7, 5000)]), low=1e6)


@pytest.mark.parametrize(("segment", "per_decade"), [(512, 10), (1000, 3), (4096, 2)])
def test_stages_leave_no_hole_between_them(segment, per_decade):
    data = noise(8, 2**17) + tone(1024, 1, 2**17)
    s = log_spectrum(stages([data], segment=segment), per_decade=per_decade)
    assert [spur.frequency for spur in s.spurs] == pytest.approx([1024], abs=1)
    s = log_spectrum(stages([noise(8, 2**17)], segment=segment), per_decade=per_decade)
    assert (s.upper - s.lower).sum() == pytest.approx(s.upper[-1] - s.lower[0], rel=0.005)
