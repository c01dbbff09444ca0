"""Whether a calibration applies to other work. Every use of one, live or stored, asks here.

It is refused on the other kind of bench, on another carrier, level or tone, with another of the
instruments that it rests on, beyond the lab's `max_age_days`, and after a verification that it
failed. What passes is not taken as nothing: a small difference of the carrier, the days since it
was last seen to hold, and the changes that a verification saw each widen its results.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Self

from ampm_bluesky.advice import either
from ampm_bluesky.analysis.results.base import Result, RunInfo
from ampm_bluesky.analysis.results.by_stage import ResultsByStage
from ampm_bluesky.analysis.results.verification import Doubt, VerificationResult
from ampm_bluesky.analysis.settings import Settings
from ampm_bluesky.analysis.widening import widened
from ampm_bluesky.contract.bench_file import is_switch
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.errors import InputError
from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.uncertainty.basis import MEASURED
from ampm_bluesky.uncertainty.quantity import Quantity, independent
from ampm_bluesky.units import NEPER_PER_DB, prefixed

SEEN_CHANGE = "change seen by a verification"  # a source in the budgets
_DAY_S = 86400.0
_YEAR_DAYS = 365
_NOTABLE_DAYS = 30
_LEVEL_TOLERANCE_DB = 0.05
_ITS_OWN = "Choose a calibration that was made as this work was."
# The reference's sources and its way to the output, the digitizer in whose volts k_φ is given, and
# the two meters whose readings later stages compare with the calibration's own.
_RESTS_ON = (
    *("carrier", "audio", "shifter", "path", "injection"),
    *("digitizer", "selector_a", "selector_b", "lockin", "power_meter"),
)


@dataclass(frozen=True)
class Conditions:
    """Those of the work that a calibration is wanted for. None is not known, and is not judged."""

    time: float  # Unix seconds
    carrier_frequency: float | None = None  # Hz
    carrier_power: float | None = None  # dBm, at the source
    tone_frequency: float | None = None  # Hz
    simulated: bool | None = None
    instruments: Mapping[str, str] = field(default_factory=dict)  # their identities
    carrier_tolerance: float = 1e-6  # relative: more where the carrier was measured, not set
    by_receiver: bool | None = None  # whether a receiver is the bench's only meter
    on_bench: bool = False  # whether the work is yet to be done, so that they can be changed

    @classmethod
    def of(cls, run: RunInfo) -> Self:
        return cls(
            run.time,
            run.carrier_frequency,
            run.carrier_power,
            run.tone_frequency,
            run.simulated,
            dict(run.instruments),
        )


@dataclass(frozen=True)
class Applied:
    results: ResultsByStage  # widened
    notices: list[Notice]


def apply(
    results: ResultsByStage,
    conditions: Conditions,
    verification: VerificationResult | None,
    settings: Settings,
) -> Applied:
    """The results as they hold under `conditions`. Raises `InputError` if they do not.

    `verification` is the latest of them. One that came after the work changes no number, since the
    work was done by then, but what it found is said.
    """
    for run in results.runs:
        if error := mismatch(run, conditions):
            raise error
        _check_age(run, conditions, settings)
    notices = findings(results, verification)
    if verification and verification.run.time > conditions.time:
        verification = None
    if verification and _failure_of(results, verification):
        remedy = "Calibrate again, or put the bench back as it was and verify it again."
        raise InputError(f"Calibration {results.runs[-1].id[:8]}: {notices[0]}", remedy)
    applied, oldest = [], 0
    for result in results.values():
        seen = verification if verification and _covers(verification, result.run, results) else None
        # Whole days, so that work on the same day gives the same numbers at any hour.
        days = int(abs(conditions.time - (seen or result).run.time) // _DAY_S)
        applied.append(_with_doubts(result, conditions, seen, days, settings))
        oldest = max(oldest, days)
    if oldest > _NOTABLE_DAYS:
        words = (
            f"{oldest} days lie between this work and the day on which its calibration was made or "
            "last verified. The uncertainty is widened for ageing (ageing_db, ageing_deg)."
        )
        notices.append(Notice(Code.AGED, words))
    return Applied(ResultsByStage(applied), notices)


def unwidened(results: ResultsByStage) -> ResultsByStage:
    """The results as they were made, whatever `apply` has added since."""
    return ResultsByStage(
        _with_doubts(each, Conditions(0.0), None, 0, Settings()) for each in results.values()
    )


def mismatch(run: RunInfo, now: Conditions) -> InputError | None:
    """Why the result of a run belongs to another bench than that of `now`, if it does."""
    name = f"Calibration {run.id[:8]}"
    if now.simulated not in (None, run.simulated):
        made, other = ("simulated", "real") if run.simulated else ("real", "simulated")
        return InputError(
            f"{name} was made on a {made} bench, and this one is {other}.",
            "Calibrate this bench, and keep simulated runs in a folder of their own (--data)."
            if now.on_bench
            else _ITS_OWN,
        )
    by_receiver = "receiver" in dict(run.instruments)
    if run.stage == "modulator" and now.by_receiver not in (None, by_receiver):
        small, full = "a small bench", "a bench with the paper's meters"
        return InputError(
            f"{name} was made on {small if by_receiver else full}, and this is "
            f"{full if by_receiver else small}.",
            either(
                command_line="Give the same --bench or --sim-preset as then",
                python="Open the same bench as then",
            )
            + ", or calibrate this bench.",
        )
    of_frequency, level_db = _carrier_differences(run, now)
    if of_frequency > now.carrier_tolerance or level_db > _LEVEL_TOLERANCE_DB:
        parts = [] if now.carrier_frequency is None else [f"{now.carrier_frequency / 1e6:.10g} MHz"]
        parts += [] if now.carrier_power is None else [f"{now.carrier_power:g} dBm"]
        return InputError(
            f"{name} was made at {run.carrier_frequency / 1e6:.10g} MHz and {run.carrier_power:g} "
            f"dBm, but the carrier is at {' and '.join(parts)}.",
            _to_same_carrier(run, now) if now.on_bench else _ITS_OWN,
        )
    if now.tone_frequency not in (None, run.tone_frequency):
        return InputError(
            f"{name} was made with a tone of {run.tone_frequency:g} Hz, not "
            f"{now.tone_frequency:g} Hz.",
            "Set tone_frequency back, or calibrate again." if now.on_bench else _ITS_OWN,
        )
    for key, then in run.instruments:
        identity = now.instruments.get(key, then)
        # A switch that cannot say what it is has only a name of ours, with its address.
        nameless = is_switch(key) and len(_unit(then)) < 3
        if key in _RESTS_ON and not nameless and _unit(identity) != _unit(then):
            return InputError(
                f"{name} was made with the {INSTRUMENTS[key].name} '{then}', and this work has "
                f"'{identity}'.",
                "Use the calibration of this bench, or calibrate again."
                if now.on_bench
                else _ITS_OWN,
            )
    return None


def _to_same_carrier(run: RunInfo, now: Conditions) -> str:
    of_frequency, level_db = _carrier_differences(run, now)
    options, moves = [], []
    if of_frequency > now.carrier_tolerance:
        options.append(f"--carrier {prefixed(run.carrier_frequency, 'Hz', 10).replace(' ', '')}")
        moves.append(f"bench.carrier.frequency to {run.carrier_frequency / 1e6:.10g}e6")
    if level_db > _LEVEL_TOLERANCE_DB:
        options.append(f"--power {run.carrier_power:g}dBm")
        moves.append(f"bench.carrier.power to {run.carrier_power:g}")
    back = either(command_line=f"Give {' '.join(options)}", python=f"Set {' and '.join(moves)}")
    return f"{back}, or calibrate at this carrier."


def comparable(quantity: Quantity, made: RunInfo, other: RunInfo) -> Quantity:
    """A quantity of one calibration, for its difference from the same of an `other`.

    Their type B errors cancel only on one bench and within a month. Over longer times cables are
    moved and parts age, so an error of one name is no longer one error.
    """
    sooner = abs(made.time - other.time) <= _NOTABLE_DAYS * _DAY_S
    return (
        quantity if sooner and not mismatch(made, Conditions.of(other)) else independent(quantity)
    )


def _unit(identity: str) -> list[str]:
    """Make, model and serial number. The fourth field of *IDN? is only the firmware's version."""
    return [part.strip() for part in identity.split(",")[:3]]


def _carrier_differences(run: RunInfo, now: Conditions) -> tuple[float, float]:
    """The moduli: of the frequency, relative, and of the level, in dB."""
    frequency = run.carrier_frequency if now.carrier_frequency is None else now.carrier_frequency
    power = run.carrier_power if now.carrier_power is None else now.carrier_power
    return abs(frequency / run.carrier_frequency - 1), abs(power - run.carrier_power)


def _day(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d}"


def _check_age(run: RunInfo, now: Conditions, settings: Settings) -> None:
    limit = settings.max_age_days
    if limit and abs(now.time - run.time) > limit * _DAY_S:
        raise InputError(
            f"Calibration {run.id[:8]} is of {_day(run.time)} and this work is of "
            f"{_day(now.time)}, beyond the limit of {limit:g} days (max_age_days).",
            "Calibrate again.",
        )


def _covers(verification: VerificationResult, run: RunInfo, results: ResultsByStage) -> bool:
    """An earlier sweep of the response is covered through the k_φ that gave it its scale."""
    if run.stage == "response" and run.time < verification.run.time and "system" in results:
        run = results["system"].run
    return run.uid in verification.verified


def _failure_of(results: ResultsByStage, verification: VerificationResult) -> str:
    """Why it failed them, as long as they hold a run that the failure concerns."""
    uids = {run.uid for run in results.runs}
    return verification.failure if uids.intersection(verification.condemned) else ""


def findings(results: ResultsByStage, verification: VerificationResult | None) -> list[Notice]:
    """What a verification has to say of these results."""
    if verification is None:
        return []
    run = verification.run
    which = f"Verification {run.uid[:8]} of {_day(run.time)}"
    if failure := _failure_of(results, verification):
        words = f"{which} found that the calibration NO LONGER HOLDS. {failure}"
        return [Notice(Code.NO_LONGER_HOLDS, words)]
    if not any(each.uid in verification.verified for each in results.runs):
        return []
    return [Notice(Code.MOVED, f"{which}: {n}") for n in run.notices if n.code == Code.MOVED]


def _with_doubts(
    result: Result, now: Conditions, seen: VerificationResult | None, days: int, settings: Settings
) -> Result:
    # A gain follows the carrier's frequency and amplitude at most in proportion, and k_α the
    # square of the amplitude.
    of_frequency, level_db = _carrier_differences(result.run, now)
    u = math.hypot(of_frequency, NEPER_PER_DB * level_db)
    result = widened(result, "another carrier", MEASURED, Doubt(depth=u, k_phi=u, k_alpha=2 * u))
    result = widened(result, SEEN_CHANGE, MEASURED, seen.doubt if seen else Doubt())

    # Ageing is taken as a random walk.
    share = math.sqrt(days / _YEAR_DAYS)
    u, angle = NEPER_PER_DB * settings.ageing_db * share, math.radians(settings.ageing_deg) * share
    gains = Doubt(depth=u, k_phi=u, k_alpha=u)
    result = widened(result, "ageing of the gain", settings.origin("ageing_db"), gains)
    angles = Doubt(leak=angle, theta=angle, detector_theta=angle)
    return widened(result, "ageing of the phase", settings.origin("ageing_deg"), angles)
