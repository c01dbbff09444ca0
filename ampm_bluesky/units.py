"""Decibels and SI prefixes, for everything but the simulator, which shares no arithmetic."""

import math

DB_PER_NEPER = 20 / math.log(10)  # dB for each unit of a small relative change of amplitude
NEPER_PER_DB = math.log(10) / 20
_PREFIXES = dict(zip(range(-6, 5), (*"afpnµm", "", *"kMGT"), strict=True))  # by power of 1000


def amplitude_db(ratio: float) -> float:
    """20 log of a ratio of amplitudes. Zero gives −300 dB, so that JSON can hold it."""
    return 20 * math.log10(max(abs(ratio), 1e-15))


def power_db(ratio: float) -> float:
    """10 log of a positive ratio of powers."""
    return 10 * math.log10(ratio)


def watts(dbm: float) -> float:
    return 1e-3 * math.pow(10, dbm / 10)


def prefix_for(value: float) -> tuple[float, str]:
    """The factor and the SI prefix that bring a value between 1 and 1000."""
    power = math.floor(math.log10(abs(value)) / 3) if value else 0
    power = min(max(power, min(_PREFIXES)), max(_PREFIXES))
    return 1e3**power, _PREFIXES[power]


def prefixed(value: float, unit: str, digits: int = 6) -> str:
    """`prefixed(1.5e6, "Hz")` is "1.5 MHz"."""
    value = float(f"{value:.{digits}g}")  # first, so that 999.9999 kHz becomes 1 MHz
    factor, prefix = prefix_for(value)
    return f"{value / factor:.{digits}g} {prefix}{unit}"
