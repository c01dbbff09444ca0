"""The results of the classic methods."""

from dataclasses import dataclass

from ampm_bluesky.analysis.results.base import Result
from ampm_bluesky.contract.documents import MethodStatus
from ampm_bluesky.uncertainty.quantity import Quantity


@dataclass(frozen=True)
class ClassicResult(Result):
    """k_φ is a modulus, in the digitizer's own volts, at `frequency`."""

    k_phi: Quantity
    frequency: float  # Hz


@dataclass(frozen=True)
class SidebandResult(ClassicResult):
    sideband: Quantity  # P_s/P0, in dB


@dataclass(frozen=True)
class AddedNoiseResult(ClassicResult):
    density: Quantity  # N/P0, in dB(1/Hz)


@dataclass(frozen=True)
class BeatResult(ClassicResult):
    shape: float  # the slope over the fundamental's peak: 1 for a sinusoid, π/4 for a triangle


@dataclass(frozen=True)
class FmResult(ClassicResult):
    deviation_gain: Quantity  # true over nominal, where it was measured
    compression: float  # of the phase detector at the larger index, which was taken out


@dataclass(frozen=True)
class BesselNullResult(FmResult):
    null_deviation: float  # Hz, as set on the synthesizer
    null_depth_db: float
    null_readings: int


@dataclass(frozen=True)
class CrosscheckResult(Result):
    missing: tuple[tuple[str, MethodStatus, str], ...]  # method, status and reason
