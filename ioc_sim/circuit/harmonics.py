"""What the carrier and the mixers have at multiples of f₀, and the low-passes against it."""

import cmath
from typing import Annotated

from pydantic import Field

from ampm_bluesky.config import Model
from ampm_bluesky.ioc_sim.fifty_ohm import phasor

ORDERS = (2, 3, 5)
_NAMES = {2: "second", 3: "third", 5: "fifth"}

Degrees = Annotated[float, Field(ge=-360, le=360)]
Below = Annotated[float, Field(ge=-400, le=0)]  # dB against the wanted signal
Loss = Annotated[float, Field(ge=0, le=400)]  # dB


def at_harmonic(gain: complex, order: int) -> complex:
    """A gain at f₀, at `order` times f₀: its loss is flat, and its phase is a delay."""
    return cmath.rect(abs(gain), order * cmath.phase(gain))


class Harmonics(Model):
    """Ahead of the filters. A phase is against that many times the fundamental's."""

    second_dbc: Below = -40.0
    second_deg: Degrees = 35.0
    third_dbc: Below = -45.0
    third_deg: Degrees = -50.0
    fifth_dbc: Below = -60.0
    fifth_deg: Degrees = 110.0
    # Each ring's products against its wanted one. A square wave gives -9.5 and -14 dB.
    modulator_second_db: Below = -35.0
    modulator_second_deg: Degrees = 70.0
    modulator_third_db: Below = -12.0
    modulator_third_deg: Degrees = 170.0
    modulator_fifth_db: Below = -20.0
    modulator_fifth_deg: Degrees = -20.0
    arm_mismatch_db: float = Field(default=0.5, ge=-20, le=20)  # Q's products against I's
    arm_mismatch_deg: Degrees = 4.0
    # How the mixers that receive answer to 3f₀, against f₀.
    detector_third_db: Below = -10.0
    detector_third_deg: Degrees = 160.0
    system_third_db: Below = -10.0
    system_third_deg: Degrees = -15.0

    def of_carrier(self, order: int) -> complex:
        name = _NAMES[order]
        return phasor(getattr(self, f"{name}_dbc"), getattr(self, f"{name}_deg"))

    def of_modulator(self, order: int) -> complex:
        name = f"modulator_{_NAMES[order]}"
        return phasor(getattr(self, f"{name}_db"), getattr(self, f"{name}_deg"))

    @property
    def q_over_i(self) -> complex:
        return phasor(self.arm_mismatch_db, self.arm_mismatch_deg)

    @property
    def detector_third(self) -> complex:
        return phasor(self.detector_third_db, self.detector_third_deg)

    @property
    def system_third(self) -> complex:
        return phasor(self.system_third_db, self.system_third_deg)


class Filters(Model):
    """Stop-band rejection from 2f₀ up, whatever f₀ is. 0 dB is no filter."""

    output_db: Loss = 70.0  # ahead of the output splitter
    output_second_deg: Degrees = -20.0
    output_third_deg: Degrees = 65.0
    output_fifth_deg: Degrees = 140.0
    modulator_db: Loss = 70.0  # behind the modulator

    def output(self, order: int) -> complex:
        if not self.output_db:
            return 1
        return phasor(-self.output_db, getattr(self, f"output_{_NAMES[order]}_deg"))
