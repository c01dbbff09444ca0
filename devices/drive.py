"""The only way from a wanted drive to the audio source, so that its limits are always checked."""

from ampm_bluesky.devices.rack import Rack
from ampm_bluesky.devices.signals import Moves
from ampm_bluesky.errors import MeasurementError


def drive(
    bench: Rack,
    amplitudes: tuple[float, float],
    offsets: tuple[float, float],
    phase_q: float = 0.0,
) -> Moves:
    """The audio source's settings for a drive in peak volts, unless it is unsafe."""
    settings, audio = bench.settings.get(), bench.audio
    for arm, amplitude, offset in zip("IQ", amplitudes, offsets, strict=True):
        peak = abs(amplitude) + abs(offset)
        if not peak <= settings.max_voltage:
            limit = f"the audio source's range of {settings.max_voltage:g} V (max_voltage)"
        elif peak / settings.drive_resistance > settings.max_current:
            limit = f"the mixer's safe current of {settings.max_current * 1e3:g} mA (max_current)"
        else:
            continue
        raise MeasurementError(
            f"The {arm} drive would peak at {peak:.3g} V, beyond {limit}. It was not written.",
            "Lower drive_current or sweep_current, or raise the limit if the hardware allows.",
        )
    return {
        audio.amplitude_i: float(amplitudes[0]),
        audio.amplitude_q: float(amplitudes[1]),
        audio.offset_i: float(offsets[0]),
        audio.offset_q: float(offsets[1]),
        audio.phase_q: phase_q,
    }
