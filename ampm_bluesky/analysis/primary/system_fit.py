"""The response of the system's two outputs to α and φ, from the digitizer's records."""

import math
from dataclasses import dataclass

import numpy as np

from ampm_bluesky.analysis.causes import digitizer, pickup
from ampm_bluesky.analysis.readings import drive_phasors, tone_phasor
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.contract.points import Channel
from ampm_bluesky.errors import MeasurementError

OUTPUTS: dict[Channel, str] = {"a": "phase detector", "b": "AM detector"}
OWN_AXIS: dict[Channel, int] = {"a": 1, "b": 0}  # of (x, y): what each is meant to see


@dataclass(frozen=True)
class SystemFit:
    """By channel. The gains are peak volts for each volt of drive along x and y."""

    outputs: dict[Channel, pickup.OutputFit]
    noise: dict[Channel, float]  # of one part of one record's phasor, V
    timing: float  # the records' rms jitter, s
    unevenness: dict[Channel, float]  # the relative error of the gain that a deeper tone shows


def _unevenness(callback: Estimator, found: pickup.OutputFit, channel: Channel) -> float:
    """From the channel's own modulation at L times the working level.

    An uneven step of the converter adds a fixed voltage to a tone, which is L times less of it.
    """
    frame, own = CorrectedModulator(callback.upstream), OWN_AXIS[channel]
    for point in callback.points("digitizer", "deep"):
        (inputs,), (drives,) = frame.phasors([point]), drive_phasors([point])
        if np.abs(inputs).argmax() == own:
            expected = found.values[0] @ [*inputs, 1, *drives]
            level = abs(inputs[own]) / frame.working
            return float(abs(abs(expected / tone_phasor(point, channel)) - 1) / (1 - 1 / level))
    return 0.0


def fit_system(callback: Estimator) -> SystemFit:
    """Take each record's timing out, and then fit each channel with its pick-up."""
    points = callback.points("digitizer", "response", pickup.STEP)
    frame, frequency = CorrectedModulator(callback.upstream), points[0]["audio_frequency"]
    inputs, driven = frame.phasors(points), np.array([p["step"] == "response" for p in points])
    phasors = np.array([[tone_phasor(point, channel) for channel in OUTPUTS] for point in points])
    timing = digitizer.record_timing(phasors[driven], inputs[driven])
    phasors[driven] *= np.exp(-1j * timing)[:, None]
    spread = digitizer.timing_spread(timing)

    outputs, noise = {}, {}
    for (channel, name), readings in zip(OUTPUTS.items(), phasors.T, strict=True):
        noise[channel] = digitizer.record_noise(points, channel, frequency)
        # A record of pick-up alone is too weak to give its own timing.
        blur = spread * float(np.abs(readings[~driven]).max(initial=0.0))
        found = pickup.fit_outputs(points, inputs, readings, blur=blur)
        what, full = f"modulation at the system's {name}", found.gain * frame.working
        callback.accept(found.fit, "digitizer", what, full, math.hypot(noise[channel], blur))
        found.check_pickup(f"the system's {name}")
        # The timing of its own axis's records came from this channel, but for their mean.
        fit = found.fit.widened(spent=len(timing) // 2 - 1, noise=math.hypot(noise[channel], blur))
        outputs[channel] = pickup.OutputFit(fit, 1)

    if spread > digitizer.COHERENT:
        raise MeasurementError(
            f"The tone's phase differs by {spread:.2f} rad rms between the digitizer's records.",
            "Trigger the digitizer from the audio source's sync, and check its trigger level.",
        )
    uneven = {channel: _unevenness(callback, outputs[channel], channel) for channel in OUTPUTS}
    return SystemFit(outputs, noise, spread / (math.tau * frequency), uneven)
