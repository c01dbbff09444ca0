"""Signals where they do not belong: RF in the pumps, and the audio drives in the outputs."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.circuit.harmonics import Below, Degrees, Loss
from ampm_bluesky.ioc_sim.circuit.lines import Lines
from ampm_bluesky.ioc_sim.fifty_ohm import phasor
from ampm_bluesky.ioc_sim.instruments.audio import Drive


class Leaks(Model):
    """An isolation is how much weaker a signal is in a pump than at the output, both in dBc."""

    pump_isolation_db: Loss = 80.0  # the second synthesizer, in the modulator's pump
    pump_deg: Degrees = 55.0
    reference_isolation_db: Loss = 80.0  # the modulation, in the system's reference arm
    reference_deg: Degrees = 165.0
    detector_isolation_db: Loss = 80.0  # the modulation, in the I-Q detector's pump
    detector_deg: Degrees = -70.0

    @property
    def into_pump(self) -> complex:
        return phasor(-self.pump_isolation_db, self.pump_deg)

    @property
    def into_reference(self) -> complex:
        return phasor(-self.reference_isolation_db, self.reference_deg)

    @property
    def into_detector(self) -> complex:
        return phasor(-self.detector_isolation_db, self.detector_deg)


class CablePickup(Model):
    """Volts in each output for a volt of the I drive, and for one of the Q drive."""

    detector_i_db: tuple[Below, Below] = (-155.0, -158.0)
    detector_i_deg: tuple[Degrees, Degrees] = (10.0, -15.0)
    detector_q_db: tuple[Below, Below] = (-157.0, -154.0)
    detector_q_deg: tuple[Degrees, Degrees] = (20.0, 5.0)
    power_detector_db: tuple[Below, Below] = (-140.0, -142.0)
    power_detector_deg: tuple[Degrees, Degrees] = (-10.0, 165.0)
    system_pm_db: tuple[Below, Below] = (-140.0, -141.0)
    system_pm_deg: tuple[Degrees, Degrees] = (5.0, -165.0)
    system_am_db: tuple[Below, Below] = (-142.0, -140.0)
    system_am_deg: tuple[Degrees, Degrees] = (170.0, -20.0)
    bridge_db: tuple[Below, Below] = (-140.0, -143.0)  # all four outputs
    bridge_deg: tuple[Degrees, Degrees] = (15.0, -5.0)
    # Where the shared ground's inductance equals its resistance.
    corner_hz: float = Field(default=20e3, ge=10, le=1e15)

    def lines(self, port: str, drives: Sequence[Drive], tone_hz: float) -> Lines:
        name = "bridge" if port.startswith("bridge") else port
        levels, phases = getattr(self, f"{name}_db"), getattr(self, f"{name}_deg")
        return self.coupled(levels, phases, drives, tone_hz)

    def coupled(
        self, db: Sequence[float], degrees: Sequence[float], drives: Sequence[Drive], tone_hz: float
    ) -> Lines:
        pairs = list(zip(map(phasor, db, degrees), drives, strict=True))
        dc = sum(coupling.real * drive.dc for coupling, drive in pairs)
        tone = sum(coupling * drive.tone for coupling, drive in pairs)
        rise = 1 + 1j * tone_hz / self.corner_hz
        return Lines(np.array([0.0, tone_hz]), np.array([dc, tone * rise]))
