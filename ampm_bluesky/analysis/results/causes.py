"""Imperfections that one stage reads and later stages allow for."""

import math
from dataclasses import dataclass

from ampm_bluesky.uncertainty.basis import Origin
from ampm_bluesky.units import amplitude_ratio

_DIODE_DRIVE = 16.0  # peak volts over the thermal voltage: a Schottky diode at +3 dBm


@dataclass(frozen=True)
class Harmonic:
    order: int
    carrier_dbc: float
    product_db: float  # the modulator's sideband there, against its sideband at f₀
    origin: Origin

    @property
    def _carrier(self) -> float:
        return amplitude_ratio(self.carrier_dbc)

    @property
    def _product(self) -> float:
        return amplitude_ratio(self.product_db)

    @property
    def _diode(self) -> float:
        """A real diode's share of a perfect peak detector's response: Iₙ(x)/I₁(x) for large x."""
        return math.exp(-(self.order**2 - 1) / (2 * _DIODE_DRIVE))

    def of_null(self) -> float:
        """The amplitude of the error of a diode's null, rad."""
        return self._diode * math.hypot(self.order * self._carrier, self._product)

    def of_probe(self) -> float:
        """The amplitude of the relative error of the probe-tone depth."""
        return self.order * self.of_null()

    def of_diode(self) -> float:
        """The amplitude of the relative error of a diode's gain for the modulator's AM."""
        return self._diode * math.hypot(self._carrier, self._product)

    def of_mixer(self) -> float:
        """The amplitude of the relative error of what a mixer sees of the modulator."""
        return self._product / self.order


@dataclass(frozen=True)
class Pickup:
    """The lock-in's rms volts in one output for each peak volt of drive, as (X, Y)."""

    port: str
    per_i: tuple[float, float]
    per_q: tuple[float, float]
    u: float  # of each, when a later stage subtracts it


@dataclass(frozen=True)
class Pull:
    """The relative change of a signal between two states of a switch."""

    amplitude: float
    phase: float  # rad
    origin: Origin
