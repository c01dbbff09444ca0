"""From a recording to its spectrum, with what a reader must know about it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.recordings.recording import Recording
from ampm_bluesky.reports.spectra.spectrum import S_ALPHA, S_PHI, Channel, SpectrumReport, decibels
from ampm_bluesky.theory.spectra.averaging import Averager
from ampm_bluesky.theory.spectra.integration import integrate_power_law, jitter_s
from ampm_bluesky.theory.spectra.log_bins import log_spectrum

_SEGMENTS = (4096, 2048, 1024, 512)


@dataclass(frozen=True)
class Settings:
    k_phi: Sequence[float] = ()  # the file's units per radian: one for all channels, or one each
    carrier: float | None = None  # Hz
    low: float = 0.0  # Hz
    high: float = math.inf
    per_decade: int = 10
    segment: int | None = None
    window: str = "nuttall4b"
    bandwidth: float = 0.4


@dataclass(frozen=True)
class RecordingResult:
    report: SpectrumReport
    rms: dict[str, float]  # by channel key: the noise from the first bin to the last, without spurs
    jitter: dict[str, float]  # s, for phase channels if the carrier frequency is known
    warnings: list[str]


def analyse_recording(recording: Recording, settings: Settings) -> RecordingResult:
    """Raises ValueError for settings that the engine cannot use."""
    channels, gains = _channels(recording, settings.k_phi)
    segment = _segment(recording, settings.segment)
    averager = Averager(
        recording.sample_rate, segment=segment, window=settings.window, bandwidth=settings.bandwidth
    )
    for run in recording.runs():
        averager.gap()
        for block in run:
            averager.add(block)

    # Both sidebands of a carrier must lie within the receiver's band.
    offset = max(map(abs, recording.offsets), default=0.0)
    top = settings.bandwidth * recording.sample_rate - offset
    if top <= 0:
        raise ValueError(f"The carrier is {offset:.6g} Hz off the centre, beyond the bandwidth.")
    if settings.low >= top:
        raise ValueError(f"The data cover only frequencies up to {top:.6g} Hz.")
    spectrum = log_spectrum(
        averager.stages(),
        per_decade=settings.per_decade,
        low=settings.low,
        high=min(settings.high, top),
        inverse_response=lambda _: np.diag(1 / gains),
    )
    for channel, density in zip(channels, spectrum.density, strict=True):
        if not density.any() and not recording.is_iq:
            raise InputError(
                f"{channel.label} is zero: that channel of {recording.path} is constant.",
                "Check the recording, or choose another channel with --channel.",
            )

    f, notes, rms, jitter = spectrum.frequency, [], {}, {}
    carrier = settings.carrier
    if recording.is_iq:
        mean_offset = float(np.average(recording.offsets, weights=recording.lengths))
        notes.append(f"The carrier is {mean_offset:+.6g} Hz from the centre of the recording.")
        if carrier is None and recording.centre:
            carrier = recording.centre + mean_offset
    elif not settings.k_phi:
        notes.append("The unit is the file's own, and full scale is 1 in WAV and SigMF integers.")
    for channel, density in zip(channels, spectrum.density, strict=True):
        if len(f) < 2 or not density.all():
            continue
        rms[channel.key] = value = math.sqrt(integrate_power_law(f, decibels(density)))
        note = f"{channel.label} from {f[0]:.4g} to {f[-1]:.6g} Hz, without spurs: {value:.4g}"
        is_phase = channel.key.startswith(S_PHI.key)
        note += " rad rms" if is_phase else " rms"
        if is_phase and carrier is not None:
            jitter[channel.key] = jitter_s(value, carrier)
            note += f"\nThat is a jitter of {jitter[channel.key]:.4g} s at {carrier:.9g} Hz."
        notes.append(note)
    report = SpectrumReport(
        spectrum, channels, recording.path.name.encode(errors="replace").decode(), notes
    )
    return RecordingResult(report, rms, jitter, _warnings(recording, segment))


def _channels(recording: Recording, k_phi: Sequence[float]) -> tuple[list[Channel], np.ndarray]:
    numbers = recording.channels
    if recording.is_iq:
        if k_phi:
            raise InputError("I-Q data give the phase in radians already.", "Leave out --k-phi.")
        return [S_ALPHA, S_PHI], np.ones(2)
    if not k_phi:
        return [Channel(f"s_{n}", f"S_{n}", "unit²/Hz") for n in numbers], np.ones(len(numbers))
    if len(k_phi) > len(numbers) or not all(1e-20 < abs(k) < 1e20 for k in k_phi):
        raise InputError(
            f"--k-phi {', '.join(f'{k:g}' for k in k_phi)} does not fit {len(numbers)} channel(s).",
            "Give one finite gain other than zero, or one for each channel.",
        )
    named = [replace(S_PHI, key=f"s_phi_{n}", label=f"S_φ {n}") for n in numbers]
    return named if len(named) == 2 else [S_PHI], np.broadcast_to(k_phi, len(numbers))


def _segment(recording: Recording, chosen: int | None) -> int:
    longest = max(recording.lengths)
    if chosen is None:
        chosen = next((size for size in _SEGMENTS if size <= longest), _SEGMENTS[-1])
    if chosen > longest:
        raise InputError(
            f"{recording.path} has only {longest} samples in a row, and a segment needs {chosen}.",
            f"Record for longer, or lower --segment, to no less than {_SEGMENTS[-1]}.",
        )
    return chosen


def _warnings(recording: Recording, segment: int) -> list[str]:
    warnings = []
    if recording.clipped:
        warnings.append(
            f"{recording.clipped} values are at full scale. Clipping adds noise and spurs."
        )
    if recording.stated_rate not in (None, recording.sample_rate):
        warnings.append(
            f"The file states {recording.stated_rate:.9g} S/s, but {recording.sample_rate:.9g} "
            "S/s is used, as asked."
        )
    if short := sum(length < segment for length in recording.lengths):
        warnings.append(f"{short} capture(s) shorter than a segment of {segment} are left out.")
    return warnings
