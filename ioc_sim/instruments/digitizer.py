"""A two-channel digitizer with an anti-alias filter, started by the audio source's sync."""

import math

import numpy as np

from ampm_bluesky.ioc import DriverError, Status
from ampm_bluesky.ioc_sim.circuit.baseband import baseband
from ampm_bluesky.ioc_sim.circuit.lines import Lines
from ampm_bluesky.ioc_sim.circuit.rf import RfPath

_NOISE_V = 0.2e-9  # per √Hz on the 1 V range, referred to the input of its preamplifier
_ROW = 256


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


def acquire(path: RfPath) -> dict[str, np.ndarray]:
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

    records = {}
    for index, channel in enumerate("ab"):
        signal = baseband(path, state.route(f"selector_{channel}"))
        noise = sum(
            gain * np.sqrt(density(frequency)) * spectrum(source)
            for source, (gain, density) in signal.noise.items()
        )
        noise = noise * signal.response(frequency) * _anti_alias(frequency, rate)
        noise = noise + own_noise * spectrum(channel)
        noise[0] = 0
        tones = _tones(signal.lines, rate, count, errors.digitizer_linearity, late_s)
        volts = errors.digitizer_gain * (tones + np.fft.irfft(noise, count))
        if np.abs(volts).max() >= full_scale:
            raise DriverError(Status.OVERLOAD, f"channel {channel.upper()} clips")
        records[channel] = converter.convert(volts, full_scale, index).astype(np.float32)
    return records
