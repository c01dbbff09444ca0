"""A two-channel digitizer, started by the audio source's sync. It may lack an anti-alias filter."""

import math
from collections.abc import Sequence

import numpy as np

from ampm_bluesky.contract.fields import Measured
from ampm_bluesky.ioc import DriverError, Status
from ampm_bluesky.ioc_sim.circuit.baseband import Signal, baseband
from ampm_bluesky.ioc_sim.circuit.lines import Lines
from ampm_bluesky.ioc_sim.circuit.rf import RfPath

_NOISE_V = 0.2e-9  # per √Hz on the 1 V range, referred to the input of its preamplifier
_ROW = 256
_INPUT_HZ = 20e6  # where its input stage ends
_FOLDED_POINTS = 65  # folded noise is smooth, so it is computed at a few frequencies


def _anti_alias(frequency: np.ndarray, rate: float) -> np.ndarray:
    """Flat to 0.42 of the sample rate, and closed at half of it."""
    return np.sin(np.pi / 2 * np.clip((0.5 - frequency / rate) / 0.08, 0, 1)) ** 2


def _tones(lines: Lines, rate: float, count: int, linearity: float, late_s: float) -> np.ndarray:
    phasor = lines.phasor * _anti_alias(lines.frequency, rate)
    phasor = phasor * np.exp(2j * np.pi * lines.frequency * late_s)
    keep = np.abs(phasor) > 1e-11
    frequency, phasor = lines.frequency[keep], phasor[keep]
    # Its gain for a line 40 dB under the strongest is not quite the same.
    below = np.abs(phasor[frequency > 0]).max(initial=1e-11) / np.abs(phasor)
    phasor = phasor * (1 + linearity * np.clip(np.log10(below) / 2, 0, 1))
    # A product of two short tables is far cheaper than an exponential per sample.
    turn = 2j * np.pi * frequency / rate
    rows = np.exp(np.outer(np.arange(0, count, _ROW), turn)) * phasor
    return np.asarray((rows @ np.exp(np.outer(turn, np.arange(_ROW)))).real.ravel()[:count])


def _folded_lines(lines: Lines, raw_rate: float) -> Lines:
    offset = lines.frequency - raw_rate * np.rint(lines.frequency / raw_rate)
    return Lines(np.abs(offset), np.where(offset < 0, lines.phasor.conj(), lines.phasor))


def _folded_noise(signals: Sequence[Signal], frequency: np.ndarray, raw_rate: float) -> np.ndarray:
    """What the images of the raw rate add: a root of the spectral matrix, as (2, 2, frequency).

    Each image is independent noise, but both channels see it.
    """
    coarse = np.linspace(0, frequency[-1], _FOLDED_POINTS)
    orders = np.arange(1, _INPUT_HZ / raw_rate + 1)
    images = coarse + raw_rate * np.concatenate([orders, -orders])[:, None]  # (image, frequency)
    hertz = np.abs(images)
    responses = np.array([np.broadcast_to(s.response(hertz), hertz.shape) for s in signals])
    responses = np.where(images < 0, responses.conj(), responses) * (hertz < _INPUT_HZ)
    matrix = np.zeros((2, 2, _FOLDED_POINTS), complex)
    for source in sorted({name for signal in signals for name in signal.noise}):
        volts = np.zeros(responses.shape, complex)
        for channel, signal in enumerate(signals):
            if source in signal.noise:
                gain, density = signal.noise[source]
                volts[channel] = gain * np.sqrt(density(hertz)) * responses[channel]
        matrix += np.einsum("ikf,jkf->ijf", volts, volts.conj())
    (aa, _), (ba, bb) = ([np.interp(frequency, coarse, each) for each in row] for row in matrix)
    # Cholesky's factor, written out because a loose cable makes the matrix singular.
    first = np.sqrt(aa.real)
    shared = np.divide(ba, first, out=np.zeros_like(ba), where=first > 0)
    second = np.sqrt(np.maximum(bb.real - np.abs(shared) ** 2, 0))
    return np.array([[first, np.zeros_like(first)], [shared, second]])


def acquire(path: RfPath) -> dict[str, Measured]:
    state, errors, converter = path.state, path.config.errors, path.config.digitizer
    settings = state.settings["digitizer"]
    rate, count = settings["sample_rate"], int(settings["samples"])
    full_scale = settings["full_scale"]
    frequency = np.fft.rfftfreq(count, 1 / rate)
    late_s = 1e-9 * converter.jitter_ns * state.trigger_rng.uniform(-0.5, 0.5)
    converter_v = converter.noise_lsb * converter.lsb(full_scale) / errors.digitizer_gain
    own_noise = math.hypot(_NOISE_V * full_scale, converter_v / math.sqrt(rate / 2))  # per √Hz
    unit_noise: dict[str, np.ndarray] = {}

    def spectrum(source: str) -> np.ndarray:
        """Fourier coefficients of noise with a density of 1/Hz, the same for both channels."""
        if source not in unit_noise:
            draw = state.rng.standard_normal(2 * len(frequency), np.float32).view(np.complex64)
            unit_noise[source] = draw * np.sqrt(rate * count / 4)
        return unit_noise[source]

    signals = [baseband(path, state.route(f"selector_{channel}")) for channel in "ab"]
    records: dict[str, Measured] = {}
    if raw_rate := converter.raw_rate(rate, count):
        draws = np.array([spectrum("folded into a"), spectrum("folded into b")])
        folded = (_folded_noise(signals, frequency, raw_rate) * draws).sum(axis=1)
        if converter.states_raw_rate:
            records["raw_rate"] = raw_rate
    for index, (channel, signal) in enumerate(zip("ab", signals, strict=True)):
        noise = sum(
            gain * np.sqrt(density(frequency)) * spectrum(source)
            for source, (gain, density) in signal.noise.items()
        )
        noise, lines = noise * signal.response(frequency), signal.lines
        if raw_rate:
            noise, lines = noise + folded[index], _folded_lines(lines, raw_rate)
        noise = noise * _anti_alias(frequency, rate) + own_noise * spectrum(channel)
        noise[0] = 0
        tones = _tones(lines, rate, count, errors.digitizer_linearity, late_s)
        volts = errors.digitizer_gain * (tones + np.fft.irfft(noise, count))
        if np.abs(volts).max() >= full_scale:
            raise DriverError(Status.OVERLOAD, f"channel {channel.upper()} clips")
        records[channel] = converter.convert(volts, full_scale, index).astype(np.float32)
    return records
