"""Results computed again from stored events, with no instrument and no change to the store."""

import dataclasses
import os
from collections.abc import Callable, Collection, Iterator, Sequence

from ampm_bluesky.analysis import Calibration, Settings
from ampm_bluesky.analysis.applicability import check_conditions
from ampm_bluesky.analysis.calibration import CHECKLIST, still_valid
from ampm_bluesky.analysis.evaluation import CURRENT_EVALUATION
from ampm_bluesky.analysis.reference.depth import DEPTH_STAGES
from ampm_bluesky.analysis.results.noise import DUT_STAGES
from ampm_bluesky.analysis.stage import callback_for
from ampm_bluesky.config import validate
from ampm_bluesky.contract.documents import Chain
from ampm_bluesky.errors import InputError
from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.records.changes import Changes, DepthMethod, GivenSettings, Request, checked
from ampm_bluesky.records.journal.reader import RunSummary
from ampm_bluesky.records.replay import Replay
from ampm_bluesky.records.store import NotStoredError, Store
from ampm_bluesky.uncertainty.quantity import normalised_error

# Stages that take the depth on trust. A mixer's response takes its scale from k_φ instead.
_APPLY_THE_DEPTH = ("analyzer_tones", "analyzer_correction", "bridge_response")


def _completes_calibration(run: RunSummary) -> bool:
    if run.status != "success" or run.stage not in CHECKLIST:
        return False
    ours, stage = run.ours, run.stage
    if "chain" in ours and ours["chain"]["stages"][-1] != stage:
        return False
    stages = [*still_valid([name for name, _ in ours["in_force"]], stage), stage]
    return "system" in stages or ("chain" in ours and any(s in stages for s in DEPTH_STAGES))


def calibrations(
    store: Store, on_error: Callable[[InputError], None] | None = None
) -> Iterator[RunSummary]:
    """The last run of every complete calibration, newest first."""
    return filter(_completes_calibration, store.runs(on_error))


def find_runs(
    store: Store, identifier: str | None, even_unfinished: Collection[str] = ()
) -> list[RunSummary]:
    """The successful runs that share an id, or that one uid names. By default, the latest's."""
    if identifier is None:
        latest = next(calibrations(store), None)
        if latest is None:
            raise InputError(
                f"The store {store.path} holds no complete calibration.",
                "Run `ampm calibrate`, or name another folder with --data.",
            )
        identifier = latest.ours["id"]
    try:
        runs = store.group(identifier)
    except NotStoredError:
        runs = [store.find(identifier)]
    callback_for(runs[-1].start)
    good = [r for r in runs if r.status == "success" or r.stage in even_unfinished]
    if good:
        return good
    why = f": {runs[-1].reason}" if runs[-1].reason else "."
    raise InputError(
        f"{identifier} has no finished stage. Its last run's status is '{runs[-1].status}'{why}",
        "Choose another id from `ampm runs`.",
    )


def _same_modulator(then: Calibration, now: Calibration) -> Calibration:
    """Old drives mean something under a new depth only if the modulator has not changed."""
    if normalised_error(then.depth.gain, now.depth.gain) > 1:
        raise InputError(
            f"The depth of calibration {now.id[:8]} disagrees with that of {then.id[:8]}, with "
            "which these tones were applied, so it cannot say how deep they were.",
            "Measure again. If the attenuator's value was wrong, give --attenuator-db instead.",
        )
    return now.noting(
        [
            Notice(
                Code.OTHER_CALIBRATION,
                f"This assumes that the modulator was the same as for {then.id[:8]}.",
            )
        ]
    )


def _under(replay: Replay, runs: Sequence[RunSummary], other: Sequence[RunSummary]) -> Calibration:
    """The later work among `runs` and behind them, evaluated with an `other` calibration."""
    own = replay
    if replay.changes.left_out:  # the work's own calibration may lack the chosen method
        own = Replay(replay.store, dataclasses.replace(replay.changes, left_out=None))
    then = own.calibration(runs)
    work = [run for run in then.runs if run.stage not in CHECKLIST]
    if not work:
        raise InputError(
            "A calibration cannot be evaluated under another.",
            "Give the id of a measurement, or leave --calibration out.",
        )
    # As `restore` would have: an old calibration is raised to the version of the work.
    calibration = replay.calibration(other, max(run.evaluation for run in work))
    if any(run.stage in _APPLY_THE_DEPTH for run in work):
        calibration = _same_modulator(then, calibration)
    for run in work:
        for made in calibration.runs:
            check_conditions(made, run.carrier_frequency, run.carrier_power, run.simulated)
        result = replay.callback(replay.store.find(run.uid), calibration).result()
        calibration = calibration.with_result(result)
    return calibration


def reprocess(
    data: str | os.PathLike[str] = "ampm-data",
    identifier: str | None = None,
    *,
    attenuator_db: float | None = None,
    attenuator: str | os.PathLike[str] | None = None,
    budget: str | os.PathLike[str] | None = None,
    calibration_id: str | None = None,
    settings: GivenSettings | None = None,
    depth_method: DepthMethod | None = None,
    evaluation: int | None = None,
) -> Calibration:
    """Compute stored work again from its raw events: by default, the latest calibration.

    `identifier` may be the first characters of an id. That of later work, such as a noise
    measurement, gives its results beside its calibration's, or beside those of `calibration_id`.
    `attenuator_db` or `attenuator` (a Touchstone file), and `budget` (a file), replace the stored
    settings of the power-ratio depth. `settings` (a TOML file, a mapping or a Settings) replaces
    the keys that it gives, which then count as stated. `depth_method` leaves the other method out.
    `evaluation` raises the evaluation version, which is by default each run's own.
    """
    store = Store(data)
    runs = find_runs(store, identifier, even_unfinished=DUT_STAGES)
    other = [] if calibration_id is None else find_runs(store, calibration_id)
    request = Request(attenuator_db, attenuator, budget, settings, depth_method, evaluation)
    replay = Replay(store, checked(request, runs, other))
    results = _under(replay, runs, other) if other else replay.calibration(runs)
    notes = [Notice(Code.RUN_MISSING, words) for words in replay.missing.values()]
    chain = runs[-1].ours.get("chain")
    planned = chain["stages"] if chain else []
    if lacking := [s for s in planned if s not in results and s != replay.changes.left_out]:
        notes.append(
            Notice(
                Code.INCOMPLETE, f"This calibration is INCOMPLETE: it lacks {', '.join(lacking)}."
            )
        )
    return results.noting(notes, replay.changed(results.runs))


def interrupted(store: Store) -> RunSummary | None:
    """The last run of the latest calibration, unless that calibration was finished."""
    last = next((run for run in store.runs() if run.stage and "chain" in run.ours), None)
    if last is None or last.status != "success":
        return last
    return None if last.ours["stage"] == last.ours["chain"]["stages"][-1] else last


def find_unfinished(store: Store, settings: Settings) -> tuple[Calibration, Chain]:
    """The finished stages of the latest calibration, and its plan, if it was interrupted."""
    if (last := interrupted(store)) is None:
        raise InputError(
            f"The store {store.path} holds no interrupted calibration.",
            "Run `ampm calibrate` without --resume.",
        )
    # By value, so that the settings that an older release did not have take their defaults.
    stored = validate(Settings, last.ours["settings"], f"run {last.uid[:8]}")
    if dict(stored) != dict(settings):
        raise InputError(
            "The interrupted calibration was made with other settings.",
            "Give the same settings again, or start anew without --resume.",
        )
    good = [run for run in store.group(last.ours["id"]) if run.status == "success"]
    replay = Replay(store, Changes(evaluation=CURRENT_EVALUATION))
    done = replay.calibration(good) if good else Calibration()
    return done.noting(changed=replay.changed(done.runs)), last.ours["chain"]
