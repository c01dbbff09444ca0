"""The results of calibrating a closed phase-noise analyzer."""

from dataclasses import dataclass, field

from ampm_bluesky.analysis.results.base import INTERNAL, Result
from ampm_bluesky.uncertainty.quantity import Quantity


@dataclass(frozen=True)
class Tone:
    """What the modulator applied at one offset."""

    offset: float  # Hz
    level: Quantity  # of one sideband of the PM, dBc
    am_over_pm: float  # α of the AM over φ of the PM
    impurity: Quantity  # φ/α in the AM: zero, as far as is known
    times: tuple[float, float]  # at which the PM and the AM came on, in Unix seconds


@dataclass(frozen=True)
class TonesResult(Result):
    tones: tuple[Tone, ...]
    instrument: str
    repeatability_db: float  # for levels that are read only once
    notes: tuple[str, ...]
    repeatability_stated: bool = field(default=False, metadata=INTERNAL)


@dataclass(frozen=True)
class AnalyzerPoint:
    offset: float  # Hz
    applied_dbc: float
    reported_dbc: float
    correction: Quantity  # dB, to be added to what the analyzer reports
    leakage: Quantity | None  # the φ that it shows for each unit of α; None if it showed no spur


@dataclass(frozen=True)
class AnalyzerResult(Result):
    points: tuple[AnalyzerPoint, ...]
    instrument: str  # empty if nobody named it
    source: str  # of the levels: "pv", "prompt" or "sheet"
    notes: tuple[str, ...]
