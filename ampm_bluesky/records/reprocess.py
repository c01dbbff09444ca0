"""Results computed again from stored events, with no instrument and no change to the store."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from ampm_bluesky.analysis import Calibration, Result, Settings
from ampm_bluesky.analysis._calibration import CHECKLIST, check_conditions, still_valid
from ampm_bluesky.analysis._callback import CALLBACKS, StageCallback, callback_for
from ampm_bluesky.analysis._depth import DEPTH_STAGES
from ampm_bluesky.analysis._quantity import normalised_error
from ampm_bluesky.config import validate
from ampm_bluesky.errors import InputError
from ampm_bluesky.records.journal import RunSummary
from ampm_bluesky.records.overrides import overrides
from ampm_bluesky.records.store import NotStoredError, Store

# Stages that take the depth on trust. A mixer's response takes its scale from k_φ instead.
_APPLY_THE_DEPTH = ("analyzer_tones", "analyzer_correction", "bridge_response")


def _ours(run: RunSummary) -> Mapping[str, Any]:
    ours = run.start.get("ampm")
    return ours if isinstance(ours, Mapping) else {}


def _completes_calibration(run: RunSummary) -> bool:
    ours = _ours(run)
    stage = ours.get("stage")
    if run.status != "success" or stage not in CHECKLIST:
        return False
    if "chain" in ours and ours["chain"]["stages"][-1] != stage:
        return False
    stages = [*still_valid([name for name, _ in ours["in_force"]], stage), stage]
    return "system" in stages or ("chain" in ours and any(s in stages for s in DEPTH_STAGES))


def calibrations(
    store: Store, on_error: Callable[[InputError], None] | None = None
) -> Iterator[RunSummary]:
    """The last run of every complete calibration, newest first."""
    return filter(_completes_calibration, store.runs(on_error))


def find_runs(store: Store, identifier: str | None) -> list[RunSummary]:
    """The successful runs that share an id, or that one uid names. By default, the latest's."""
    if identifier is None:
        latest = next(calibrations(store), None)
        if latest is None:
            raise InputError(
                f"The store {store.path} holds no complete calibration.",
                "Run `ampm calibrate`, or name another folder with --data.",
            )
        identifier = _ours(latest)["id"]
    try:
        runs = store.group(identifier)
    except NotStoredError:
        runs = [store.find(identifier)]
    callback_for(runs[-1].start)
    if good := [run for run in runs if run.status == "success"]:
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
    return now.noting([f"This assumes that the modulator was the same as for {then.id[:8]}."])


class Replay:
    """Feeds stored runs to their estimators, each after the runs that it builds on."""

    def __init__(self, store: Store, settings: Mapping[str, Any] | None = None) -> None:
        self.store, self._settings = store, dict(settings or {})
        validate(Settings, self._settings, "the settings to reprocess with")
        self._done: dict[str, Result] = {}
        self.missing: dict[str, str] = {}

    def _stored(self, uid: str) -> RunSummary | None:
        try:
            return self.store.find(uid)
        except NotStoredError:
            return None

    def _upstream(self, ours: Mapping[str, Any]) -> dict[str, Result]:
        """The results in force at a run's start. A run kept in another store left its copy."""
        results = {}
        for stage, uid in ours["in_force"]:
            if uid in self._done:
                results[stage] = self._done[uid]
            elif run := self._stored(uid):
                results[stage] = self.result(run)
            elif stage == "power_ratio" and self._settings:
                raise InputError(
                    f"The power ratio's run {uid[:8]} is not in this store, so it cannot be "
                    "evaluated with other settings.",
                    "Put its journal back, or reprocess in the store that holds it.",
                )
            else:
                self.missing[uid] = f"The {stage} stage's run {uid[:8]} is not in this store."
                if stage in ours["corrections"]:
                    results[stage] = CALLBACKS[stage].result_type.load(ours["corrections"][stage])
                    self.missing[uid] += " Its result is the copy that a later run kept."
        return results

    def callback(self, run: RunSummary, under: Calibration | None = None) -> StageCallback[Any]:
        """A run's estimator, fed with its documents, `under` its own or another calibration."""
        estimator = callback_for(run.start)
        in_force = self._upstream(_ours(run)) if under is None else under
        for needed in estimator.needs:
            if needed not in in_force:
                raise InputError(
                    f"The {estimator.stage} stage needs a calibration with a {needed} stage.",
                    "Choose another id from `ampm runs`.",
                )
        used = {s: in_force[s] for s in in_force if s in estimator.needs + estimator.wants}
        callback = estimator(used, self._settings)
        for name, document in self.store.documents(run.uid):
            callback(name, document)
        return callback

    def result(self, run: RunSummary) -> Result:
        if run.uid not in self._done:
            self._done[run.uid] = self.callback(run).result()
        return self._done[run.uid]

    def calibration(self, runs: Sequence[RunSummary]) -> Calibration:
        """The results of `runs`, together with those that were in force for the last of them."""
        calibration = Calibration(self._upstream(_ours(runs[-1])).values())
        for run in runs:
            if run.uid not in {info.uid for info in calibration.runs}:
                calibration = calibration.with_result(self.result(run))
        return calibration

    def under(self, runs: Sequence[RunSummary], calibration: Calibration) -> Calibration:
        """The later work among `runs` and behind them, evaluated with another calibration."""
        then = self.calibration(runs)
        work = [run for run in then.runs if run.stage not in CHECKLIST]
        if not work:
            raise InputError(
                "A calibration cannot be evaluated under another.",
                "Give the id of a measurement, or leave --calibration out.",
            )
        if any(run.stage in _APPLY_THE_DEPTH for run in work):
            calibration = _same_modulator(then, calibration)
        for run in work:
            for made in calibration.runs:
                check_conditions(made, run.carrier_frequency, run.carrier_power, run.simulated)
            result = self.callback(self.store.find(run.uid), calibration).result()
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
) -> Calibration:
    """Compute stored work again from its raw events: by default, the latest calibration.

    `identifier` may be the first characters of an id. That of later work, such as a noise
    measurement, gives its results beside its calibration's, or beside those of `calibration_id`.
    `attenuator_db` or `attenuator` (a Touchstone file), and `budget` (a file), replace the stored
    settings of the power-ratio depth.
    """
    store = Store(data)
    runs = find_runs(store, identifier)
    carrier = _ours(runs[-1])["carrier_frequency"]
    changed = overrides(carrier, attenuator_db=attenuator_db, attenuator=attenuator, budget=budget)
    replay = Replay(store, changed)
    if calibration_id is None:
        results = replay.calibration(runs)
    else:
        results = replay.under(runs, replay.calibration(find_runs(store, calibration_id)))
    notes = list(replay.missing.values())
    planned = _ours(runs[-1]).get("chain", {}).get("stages", ())
    if lacking := [stage for stage in planned if stage not in results]:
        notes.append(f"This calibration is INCOMPLETE: it lacks {', '.join(lacking)}.")
    return results.noting(notes, changed)


def interrupted(store: Store) -> RunSummary | None:
    """The last run of the latest calibration, unless that calibration was finished."""
    last = next((run for run in store.runs() if "chain" in _ours(run)), None)
    if last is None or last.status != "success":
        return last
    return None if _ours(last)["stage"] == _ours(last)["chain"]["stages"][-1] else last


def find_unfinished(store: Store, settings: Settings) -> tuple[Calibration, Mapping[str, Any]]:
    """The finished stages of the latest calibration, and its plan, if it was interrupted."""
    if (last := interrupted(store)) is None:
        raise InputError(
            f"The store {store.path} holds no interrupted calibration.",
            "Run `ampm calibrate` without --resume.",
        )
    if _ours(last)["settings"] != settings.model_dump(mode="json"):
        raise InputError(
            "The interrupted calibration was made with other settings.",
            "Give the same settings again, or start anew without --resume.",
        )
    good = [run for run in store.group(_ours(last)["id"]) if run.status == "success"]
    return Replay(store).calibration(good) if good else Calibration(), _ours(last)["chain"]
