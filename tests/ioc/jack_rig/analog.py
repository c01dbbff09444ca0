"""A small bench between a sound card's outputs and inputs, sample by sample, from the physics.

It takes nothing from the simulator or from the package's theory.
"""

import cmath
import math

import numpy as np
from scipy.signal import bilinear, lfilter

RATE = 96_000
OUTPUT_V, INPUT_V = 2.0, 1.5  # the card's full scales, peak
COUPLING_HZ = 5.0  # of each output and each input
PSI, EPSILON, THETA = math.radians(4.0), -0.06, math.radians(118.0)
DEPTH_PER_V = 0.021  # of the I arm, relative to the carrier
SATURATION_V = 5.9
CARRIER_HZ, CARRIER_DBM = 100e6, 10.0
CARRIER_ERROR, LO_ERROR = 0.4e-6, -0.9e-6  # each has its own crystal
LO_WALK = 1e-6  # rad² Hz: S_φ is this over f²
IF_V, IF_POLE_HZ = 0.3, 30e3  # peak, with the carrier at its level and the LO at +7 dBm
RECEIVER_COMPRESSION = 1e-3 * (1 - 10 ** (-1 / 20))  # 30 dB under 1 dB
K_PHI, K_ALPHA, AM_LEAK, PM_LEAK = 0.31, 0.22, 0.03, 0.01  # V/rad, V, and relative to those
NOISE_V = 1e-7  # in 1 Hz


def modulation(drive_i, drive_q):
    """The envelope over the carrier's, for volts at the two arms."""
    i, q = (SATURATION_V * np.tanh(volts / SATURATION_V) for volts in (drive_i, drive_q))
    arms = i + 1j * (1 + EPSILON) * cmath.exp(1j * PSI) * q
    return 1 + DEPTH_PER_V * cmath.exp(1j * THETA) * arms


def coupling(hertz):
    """The response of one coupling capacitor."""
    return 1j * hertz / (COUPLING_HZ + 1j * hertz)


class _Filter:
    """First order, with its state kept from block to block."""

    def __init__(self, numerator, corner_hz, channels):
        self._b, self._a = bilinear(numerator, [1, math.tau * corner_hz], RATE)
        self._state = np.zeros((channels, 1))

    def __call__(self, block):
        filtered, self._state = lfilter(self._b, self._a, block, zi=self._state)
        return filtered


class Panel(dict):
    """An instrument's settings, as its emulator passes them on."""

    write, query = dict.__setitem__, dict.__getitem__


class AnalogBench:
    def __init__(self):
        self.carrier = Panel(frequency=CARRIER_HZ, power=CARRIER_DBM, output="on")
        self.lo = Panel(frequency=1e9, power=-30.0, output="off")
        self.routes = Panel(a="system_pm", b="system_am")
        self._out, self._in = (_Filter([1, 0], COUPLING_HZ, 2) for _ in range(2))
        self._if = _Filter([math.tau * IF_POLE_HZ], IF_POLE_HZ, 1)
        self._beat_phase, self._rng = 0.0, np.random.default_rng(0)

    def process(self, played):
        """From the card's two outputs to its two inputs, each in full scales."""
        drive = self._out(OUTPUT_V * played)
        # The carrier also pumps the modulator and the system.
        level = 10 ** ((self.carrier["power"] - CARRIER_DBM) / 20) * (
            self.carrier["output"] == "on"
        )
        envelope = modulation(*drive)
        alpha, phi = np.abs(envelope) - 1, np.angle(envelope)
        ports = {
            "system_pm": level * K_PHI * (phi + AM_LEAK * alpha),
            "system_am": level * K_ALPHA * (1 + alpha + PM_LEAK * phi),
            "receiver": self._receive(level * envelope),
            # The bench has no I-Q detector, so its ports serve as cables from the drives.
            "detector_i": drive[0],
            "detector_q": drive[1],
        }
        volts = self._in(np.array([ports[self.routes[channel]] for channel in "ab"]))
        volts += NOISE_V * math.sqrt(RATE / 2) * self._rng.standard_normal(volts.shape)
        return np.clip(volts / INPUT_V, -1, 1)

    def _receive(self, envelope):
        beat_hz = self.carrier["frequency"] * (1 + CARRIER_ERROR)
        beat_hz -= self.lo["frequency"] * (1 + LO_ERROR)
        walk = math.pi * math.sqrt(2 * LO_WALK / RATE) * self._rng.standard_normal(len(envelope))
        phase = self._beat_phase + np.cumsum(math.tau * beat_hz / RATE + walk)
        self._beat_phase = phase[-1] % math.tau
        pump = 10 ** ((self.lo["power"] - 7) / 20) * (self.lo["output"] == "on")
        gain = IF_V * math.tanh(2 * pump) / math.tanh(2)
        gain *= abs(beat_hz) < 0.47 * RATE  # the card's anti-alias filter
        compressed = envelope * (1 - RECEIVER_COMPRESSION * np.abs(envelope) ** 2)
        return self._if(gain * (compressed * np.exp(1j * phase)).real[None])[0]
