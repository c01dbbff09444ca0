"""The sound card's driver, in its IOC and through PortAudio, on a real JACK server."""

import cmath
import itertools
import math
import sys

import numpy as np
import pytest

from ampm_bluesky.contract.bench_file import BenchFile
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.ioc.bench import bench_instruments
from ampm_bluesky.ioc.clock import Clock
from ampm_bluesky.ioc.drivers.resampling import decimate
from ampm_bluesky.ioc.drivers.sound.host import HostDevice, choose
from tests.ioc import jack_rig
from tests.ioc.jack_rig import analog, fit
from tests.ioc.jack_rig.analog import INPUT_V, OUTPUT_V, RATE, coupling

CARD = {"driver": "sound-card", "resource": "USB"}


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with jack_rig.running(tmp_path_factory.mktemp("jack")) as rig:
        yield rig


def put(device, **settings):
    for name, value in settings.items():
        getattr(device, name).set(value).wait()


def record(bench):
    bench.digitizer.trigger().wait()
    assert (bench.digitizer.status.get(), bench.digitizer.error.get()) == ("ok", "")
    return np.array([bench.digitizer.a.get(), bench.digitizer.b.get()])


def loop_back(bench):
    put(bench.selector_a, route="detector_i")
    put(bench.selector_b, route="detector_q")
    put(bench.digitizer, sample_rate=RATE, samples=4096)
    put(bench.audio, frequency=1234.5, amplitude_i=0.5, amplitude_q=-0.2, phase_q=0, output="on")


@pytest.fixture(scope="class")
def session(rig):
    with rig.session() as bench:
        yield bench


class TestOneSession:
    @pytest.fixture
    def bench(self, session):
        loop_back(session)
        return session

    @pytest.mark.parametrize("hertz", [1234.5, 0.35 * RATE + 7])
    def test_level_and_phase_repeat_and_the_tone_never_breaks(self, rig, bench, hertz):
        put(bench.audio, frequency=hertz, phase_q=1.0)
        wanted = np.array([0.5, -0.2 * cmath.exp(1j)])
        rig.heard()
        first, _ = fit(record(bench), hertz / RATE)
        put(bench.digitizer, samples=3001)
        second, _ = fit(record(bench), hertz / RATE)
        assert second == pytest.approx(first, rel=1e-4)
        assert np.abs(first) == pytest.approx(np.abs(wanted * coupling(hertz) ** 2), rel=1e-4)
        assert first[1] / first[0] == pytest.approx(wanted[1] / wanted[0], rel=1e-4)
        played, residual = fit(rig.played(), hertz / RATE)
        assert np.abs(played) == pytest.approx(np.abs(wanted) / OUTPUT_V, rel=1e-6)
        assert residual < 1e-6

    def test_a_new_frequency_carries_the_phase_on(self, rig, bench):
        put(bench.audio, frequency=101.3, amplitude_q=0.5, phase_q=-math.pi / 2)
        rig.heard()
        put(bench.audio, frequency=157.1)
        record(bench)
        cosine, sine = rig.played()
        hertz = np.diff(np.unwrap(np.arctan2(sine, cosine))) * RATE / math.tau
        assert set(hertz.round(1)) == {101.3, 157.1}

    def test_a_lower_rate_keeps_level_and_phase_and_stops_aliases(self, bench):
        put(bench.audio, frequency=(hertz := 0.39 * RATE / 8))
        full, _ = fit(record(bench), hertz / RATE)
        put(bench.digitizer, sample_rate=13e3, samples=1024)
        assert bench.digitizer.sample_rate.get() == RATE / 8
        assert fit(record(bench), 0.39)[0] == pytest.approx(full, rel=1e-4)
        put(bench.audio, frequency=0.61 * RATE / 8)
        assert np.abs(fit(record(bench), 0.39)[0]).max() < 1e-5

    def test_the_coupling_capacitors_have_settled(self, bench):
        put(bench.audio, output="off")
        put(bench.selector_b, route="system_am")  # 0.22 V of dc
        assert abs(record(bench)[1].mean()) < 1e-5

    def test_the_generators_and_selectors_move_the_analog_bench(self, bench):
        put(bench.receiver, frequency=analog.CARRIER_HZ - 3e3, power=7, output="on")
        put(bench.selector_a, route="system_pm")
        put(bench.selector_b, route="receiver")
        put(bench.audio, frequency=1e3, amplitude_i=0.1, amplitude_q=0)
        put(bench.digitizer, samples=RATE // 5)
        a, b = np.abs(np.fft.rfft(record(bench) * np.hanning(RATE // 5))) * 20 / RATE
        beat = (3000 + 130) // 5  # the two crystals are 1.3 ppm apart
        index = 0.1 * analog.DEPTH_PER_V
        assert b.argmax() == beat
        assert b[[beat - 200, beat + 200]] / b[beat] == pytest.approx(index / 2, rel=0.01)
        seen = math.sin(analog.THETA) + analog.AM_LEAK * math.cos(analog.THETA)
        assert a[200] == pytest.approx(analog.K_PHI * index * seen, rel=0.005)

    def test_clipping_is_an_overload_even_where_the_filter_hides_it(self, bench):
        put(bench.audio, frequency=9e3, amplitude_q=1.05 * INPUT_V)
        put(bench.digitizer, sample_rate=RATE / 8, samples=256)
        bench.digitizer.trigger().wait()
        assert bench.digitizer.status.get() == "overload"
        assert "channel B clips" in bench.digitizer.error.get()

    def test_a_record_with_a_dropout_is_refused(self, rig, bench):
        with rig.missing_deadlines():
            bench.digitizer.trigger().wait()
        assert bench.digitizer.status.get() == "invalid"
        assert "overflow" in bench.digitizer.error.get()
        assert np.isnan(bench.digitizer.a.get()).all()
        rig.heard()
        assert abs(fit(record(bench), 1234.5 / RATE)[0][0]) == pytest.approx(0.5, rel=1e-4)

    def test_a_record_with_two_tones_in_it_is_refused(self, bench):
        put(bench.digitizer, samples=2**18)
        recording, volts = bench.digitizer.trigger(), itertools.cycle((0.1, 0.2))
        while not recording.done:
            put(bench.audio, amplitude_i=next(volts))
        assert bench.digitizer.status.get() == "invalid"
        assert "tone was changed" in bench.digitizer.error.get()

    @pytest.mark.parametrize(
        ("name", "setting", "value", "words"),
        [
            ("audio", "offset_q", 0.02, "no dc"),
            ("audio", "frequency", 45e3, "5 to 43200 Hz"),
            ("audio", "frequency", 2.0, "5 to 43200 Hz"),
            ("digitizer", "sample_rate", 250e3, "runs at 96000 Sa/s"),
            ("digitizer", "full_scale", 0.05, "digitizer_range = 1.5"),
        ],
    )
    def test_what_a_card_cannot_do_is_refused(self, session, name, setting, value, words):
        device = session.instruments[name]
        before = getattr(device, setting).get()
        with pytest.raises(MeasurementError, match=words):
            put(device, **{setting: value})
        assert (device.status.get(), getattr(device, setting).get()) == ("refused", before)

    def test_it_names_the_card_and_says_what_its_volts_rest_on(self, session):
        assert f"{jack_rig.DEVICE}, JACK" in session.audio.identity.get()
        assert "full input of 1.5 V peak" in session.digitizer.blind_spots.get()


def test_a_bare_card_counts_in_full_scales_and_is_silent_when_off_or_left(rig):
    crossed = {"options": {"channels": [2, 1]}}
    with rig.session(audio=crossed, digitizer={"options": {}}) as bench:
        assert not rig.heard().any()
        loop_back(bench)
        wanted = np.array([0.2, 0.5]) * OUTPUT_V / INPUT_V
        assert np.abs(fit(record(bench), 1234.5 / RATE)[0]) == pytest.approx(wanted, rel=1e-4)
        assert "1 V stands for the card's full output" in bench.audio.blind_spots.get()
        with pytest.raises(MeasurementError, match="beyond the card's full scale of 1 V"):
            put(bench.audio, amplitude_i=-1.01)
        put(bench.audio, output="off")
        assert not rig.heard().any()
        put(bench.audio, output="on")
        assert rig.heard().any()
    assert not rig.heard().any()


def test_a_wrong_name_gets_the_devices_that_exist(rig):
    file = rig.bench_file(digitizer={"resource": "no such card"})
    with (
        pytest.raises(InputError, match=f'no sound input.*"{jack_rig.DEVICE}, JACK'),
        jack_rig.served(file),
    ):
        pass


def test_a_rate_that_the_card_lacks_is_named(rig):
    words = r"does not open at 48000 Sa/s.*options\.rate_hz"
    with (
        pytest.raises(MeasurementError, match=words),
        rig.session(digitizer={"options": {"rate_hz": 48e3}}),
    ):
        pass


def test_only_one_device_may_fit_and_none_is_a_default():
    names = [("USB Audio", "MME"), ("USB Audio", "ASIO"), ("USB Audio 2", "ASIO"), ("Dock", "MME")]
    devices = [HostDevice(n, name, api, 2, 48e3) for n, (name, api) in enumerate(names)]
    found = [choose(name, "input", devices).number for name in ("usb audio, asio", "Audio 2")]
    assert found == [1, 2]
    with pytest.raises(InputError, match=r'Several.*: "USB Audio, MME"; "USB Audio, ASIO"\.$'):
        choose("USB Audio", "input", devices)
    with pytest.raises(InputError, match=r'no sound input.*"Dock, MME"'):
        choose("", "input", devices[3:])


def test_a_missing_portaudio_gets_one_message(monkeypatch):
    assert "sounddevice" not in sys.modules
    monkeypatch.setattr("ctypes.util.find_library", lambda name: None)
    monkeypatch.setattr("platform.system", lambda: "Linux")  # elsewhere its wheel has a copy
    with pytest.raises(InputError, match=r"PortAudio library.*apt install libportaudio2"):
        bench_instruments(BenchFile(instruments={"audio": CARD, "digitizer": CARD}), Clock())


@pytest.mark.parametrize(("down", "start"), [(1, 21.0), (1, 700.37), (16, 336.9)])
def test_decimation_starts_between_two_samples_whatever_the_blocks(down, start):
    def tones(frames):
        return np.cos(math.tau * np.outer(frames / down, (0.01, 0.4)) + 0.4)

    blocks = iter(np.split(tones(np.arange(9000)), [5, 6, 300, 301, 2500, 2530]))
    wanted = tones(start + down * np.arange(400))
    assert decimate(blocks, start, down, 400) == pytest.approx(wanted, abs=2e-5)
