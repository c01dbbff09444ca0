"""Our part of a stage's start document: all that its estimator needs besides the events."""

from collections.abc import Mapping, Sequence
from typing import Literal, NotRequired, TypedDict, cast

Json = Mapping[str, "Json"] | Sequence["Json"] | str | float | bool | None
JsonObject = dict[str, Json]
MethodStatus = Literal["ok", "skipped", "failed"]


class Chain(TypedDict):
    """What a whole calibration set out to do, so that it can be resumed."""

    stages: list[str]
    phase_shifter: bool


class Parameters(TypedDict, total=False):
    """A plan's own options. Each stage has a few of them."""

    # The primary calibration.
    offset: float | None  # Hz
    phase_shifter: bool
    by: str  # the meter, where that is not the paper's
    takes_dc: bool

    # Noise.
    system: str
    high: float  # Hz
    flatness_db: float | None
    level: float  # against the working level
    records: int
    planned: int
    like_oscillators: bool
    bytes_to_store: int  # of the records of this run and of those that it leads up to

    # The classic methods.
    tolerances: dict[str, float]
    level_db: float
    density_db: float
    gate_time: float  # s
    missing: dict[str, tuple[MethodStatus, str]]  # by method, with the reason

    # An analyzer.
    offsets: list[float]  # Hz
    source: str
    dwell: float | None  # s
    instrument: str
    mismatch: float | None
    repeatability_db: float | None
    sheet: str


class StageStart(TypedDict):
    """The `ampm` key, as docs/reference/store.md describes it. Release 1.0.0 stored no optional
    key but `chain` and `warnings`."""

    stage: str
    id: str
    version: str
    chain: NotRequired[Chain]
    simulated: bool
    instruments: dict[str, str]  # their identities
    warnings: NotRequired[list[str]]
    warning_codes: NotRequired[list[str]]
    carrier_frequency: float  # Hz
    carrier_power: float  # dBm
    settings: JsonObject
    stated: NotRequired[list[str]]
    parameters: Parameters
    evaluation: NotRequired[int]
    in_force_evaluations: NotRequired[dict[str, int]]
    calibration: str
    verification: NotRequired[str]  # the latest of the calibration, as JSON text
    in_force: list[list[str]]  # pairs of stage and uid
    corrections: dict[str, str]  # by stage, its result as JSON text


def stage_start(start: Mapping[str, object]) -> StageStart | None:
    """Our part of a start document, or None if another plan made the run."""
    ours = start.get("ampm")
    return cast(StageStart, ours) if isinstance(ours, Mapping) and "stage" in ours else None
