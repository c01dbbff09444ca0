"""Levels in a 50 Ω system. Envelopes are peak volts."""

import cmath
import math

OHMS = 50.0
KT = 4.0e-21  # W/Hz at 290 K
NOMINAL_HZ = 100e6


def amplitude(db: float) -> float:
    return math.pow(10, db / 20)


def phasor(db: float, degrees: float) -> complex:
    return cmath.rect(amplitude(db), math.radians(degrees))


def watts(dbm: float) -> float:
    return 1e-3 * math.pow(10, dbm / 10)


def peak_volts(dbm: float) -> float:
    return math.sqrt(2 * OHMS * watts(dbm))


# The paper's carrier at the output. The system's gains are quoted at this level.
NOMINAL_V0 = peak_volts(8.0)
