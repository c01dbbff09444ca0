"""The path and injection switches: their mismatch, their pull, and relays that do not repeat."""

import cmath
import math
from typing import Annotated

import numpy as np
from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.circuit.harmonics import Degrees
from ampm_bluesky.ioc_sim.fifty_ohm import phasor

Vswr = Annotated[float, Field(ge=1, le=10)]


def _reflection(vswr: float, degrees: float) -> complex:
    return cmath.rect((vswr - 1) / (vswr + 1), math.radians(degrees))


class Switches(Model):
    # Looking back into the path switch in each state, and forward into the output splitter.
    through_vswr: Vswr = 1.01
    through_deg: Degrees = 20.0
    attenuator_vswr: Vswr = 1.01
    attenuator_deg: Degrees = -60.0
    off_vswr: Vswr = 1.01
    off_deg: Degrees = 75.0
    open_when_off: bool = False  # it then reflects everything, at `off_deg`
    load_vswr: Vswr = 1.005
    load_deg: Degrees = -35.0
    # The change of the carrier when the injection switch is on. At 90° it is all phase.
    pull_percent: float = Field(default=0.002, ge=0, le=50)
    pull_deg: Degrees = 55.0
    # The phases of what passes when off, `isolation_db` down.
    path_leak_deg: Degrees = 0.0
    injection_leak_deg: Degrees = 0.0
    # Each closure lands anywhere within this much of the mean.
    repeatability_db: float = Field(default=0.002, ge=0, le=3)
    repeatability_deg: float = Field(default=0.0005, ge=0, le=30)

    def _echo(self, route: str) -> complex:
        source = _reflection(getattr(self, f"{route}_vswr"), getattr(self, f"{route}_deg"))
        if route == "off" and self.open_when_off:
            source = phasor(0, self.off_deg)
        return 1 - source * _reflection(self.load_vswr, self.load_deg)

    def mismatch(self, route: str) -> complex:
        """The gain to the output with the path switch at `route`, against that at `through`."""
        return self._echo("through") / self._echo(route)

    @property
    def pull(self) -> complex:
        return 1 + cmath.rect(self.pull_percent / 100, math.radians(self.pull_deg))


class Relays:
    """The gain of each RF switch's contacts since it last moved. It starts at its mean."""

    def __init__(self, switches: Switches, rng: np.random.Generator) -> None:
        self._switches, self._rng = switches, rng
        self.gain: dict[str, complex] = {"path": 1, "injection": 1}

    def close(self, switch: str) -> None:
        if switch in self.gain:
            limits = self._switches.repeatability_db, self._switches.repeatability_deg
            self.gain[switch] = phasor(*(self._rng.uniform(-limit, limit) for limit in limits))
