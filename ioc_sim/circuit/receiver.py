"""The heterodyne receiver: a pad, a diode ring and an IF amplifier."""

import math
from collections.abc import Mapping

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.circuit.harmonics import Below, Degrees, Loss
from ampm_bluesky.ioc_sim.fifty_ohm import amplitude, peak_volts, phasor

RATED_LO_DBM = 7.0  # at which the mixer's figures hold
_ORDERS = np.arange(6)  # multiples of f₀, and of the LO, that are kept
_CYCLE = 2 * np.pi * np.arange(64) / 64
_TO_ORDERS = np.exp(-1j * np.outer(_CYCLE, _ORDERS)) / len(_CYCLE)
_ONE_DB = amplitude(-1)
_TANH_ONE_DB = 0.71270  # the peak of a sinusoid whose fundamental tanh compresses by 1 dB


class Receiver(Model):
    pad_db: float = Field(default=37.0, ge=0, le=200)  # from the bench's output to the RF port
    behind_filter: bool = True  # or else it is tapped ahead of the output's low-pass
    conversion_loss_db: float = Field(default=6.0, ge=0, le=60)
    compression_dbm: float = Field(default=1.0, ge=-40, le=200)  # the input that loses 1 dB
    compression_db_per_lo_db: float = Field(default=0.8, ge=0, le=2)
    am_to_pm_deg: float = Field(default=2.0, ge=-20, le=20)  # at that input
    # The LO's peak over what turns a diode on. The higher, the squarer the switching.
    overdrive: float = Field(default=4.0, ge=0.1, le=8)
    # The diodes differ. These give the LO's even orders at -35 dB, and at an input of -10 dBm
    # the 2×2 product at -60 dBc.
    lo_imbalance: float = Field(default=0.07, ge=-1, le=1)
    rf_imbalance: float = Field(default=0.04, ge=-1, le=1)
    # The LO goes back through the RF port, the pad and the output splitter, and on into the pump.
    lo_to_rf_db: Loss = 40.0
    splitter_isolation_db: Loss = 20.0
    pump_isolation_db: Loss = 20.0
    pump_deg: Degrees = -100.0
    if_gain_db: float = Field(default=26.0, ge=-20, le=80)
    if_noise_v: float = Field(default=1.5e-9, ge=0, le=1e-4)  # per √Hz, with the mixer's own
    if_highpass_hz: float = Field(default=16.0, gt=0, le=1e4)
    if_lowpass_hz: float = Field(default=100e3, ge=1e3, le=1e15)
    if_ripple_db: float = Field(default=0.04, ge=0, le=3)  # peak
    if_ripple_period_hz: float = Field(default=7300.0, ge=10, le=1e9)
    if_ripple_deg: Degrees = 50.0
    # Volts at the amplifier's input for a volt of the I drive, and for one of the Q drive.
    pickup_db: tuple[Below, Below] = (-110.0, -112.0)
    pickup_deg: tuple[Degrees, Degrees] = (25.0, -150.0)

    def leaked_v(self, lo_dbm: float) -> float:
        """The LO's peak at the bench's output."""
        return peak_volts(lo_dbm - self.lo_to_rf_db - self.pad_db - self.splitter_isolation_db)

    @property
    def into_pump(self) -> complex:
        return phasor(-self.pump_isolation_db, self.pump_deg)

    def _switching(self, lo_dbm: float) -> np.ndarray:
        """What the ring multiplies its input by, over one cycle of the LO."""
        drive = self.overdrive * amplitude(lo_dbm - RATED_LO_DBM)
        return np.tanh(drive * np.cos(_CYCLE) + self.lo_imbalance)

    def _scale(self) -> float:
        fundamental = (self._switching(RATED_LO_DBM) @ _TO_ORDERS)[1].real
        return float(amplitude(-self.conversion_loss_db) / fundamental)

    def conversion(self, lo_dbm: float) -> float:
        """The mixer's output for a small volt near f₀ at the bench's output."""
        fundamental = (self._switching(lo_dbm) @ _TO_ORDERS)[1].real
        return float(amplitude(-self.pad_db) * self._scale() * fundamental)

    def mix(self, envelopes: Mapping[int, np.ndarray], lo_dbm: float) -> np.ndarray:
        """From the envelope at each multiple of f₀ to that at each multiple of the beat, from dc.

        The multiple is the last axis, and the beat's phase is the carrier's less the LO's.
        """
        rise_db = self.compression_db_per_lo_db * (lo_dbm - RATED_LO_DBM)
        limit = peak_volts(self.compression_dbm + rise_db) / _TANH_ONE_DB
        waves = [(z[..., None] * np.exp(1j * n * _CYCLE)).real for n, z in envelopes.items()]
        arriving = amplitude(-self.pad_db) * np.sum(np.broadcast_arrays(*waves), axis=0)
        limited = limit * np.tanh(arriving / limit)
        # What the diodes clip also charges their junctions, and that current is in quadrature.
        lag = math.tan(math.radians(self.am_to_pm_deg)) * _ONE_DB / (1 - _ONE_DB)
        odd = limited @ _TO_ORDERS + 1j * lag * _ORDERS * ((limited - arriving) @ _TO_ORDERS)
        even = self.rf_imbalance / limit * (limited**2 @ _TO_ORDERS)
        switching = self._switching(lo_dbm)
        mixed = odd * (switching @ _TO_ORDERS).real + even * (switching**2 @ _TO_ORDERS).real
        return np.asarray(self._scale() * mixed * np.where(_ORDERS, 2, 1))

    def response(self, frequency: np.ndarray | float) -> np.ndarray:
        """Of the IF amplifier and its cable. The ripple is an echo."""
        turn = np.radians(self.if_ripple_deg) - 2 * np.pi * frequency / self.if_ripple_period_hz
        ripple = 1 + (amplitude(self.if_ripple_db) - 1) * np.exp(1j * turn)
        highpass = 1j * frequency / (self.if_highpass_hz + 1j * frequency)
        gain = amplitude(self.if_gain_db) / (1 + 1j * frequency / self.if_lowpass_hz)
        return np.asarray(gain * highpass * ripple)
