"""What a certificate and a measurement's report gather from the store in the same way."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property
from typing import TypedDict

from ampm_bluesky.analysis import Calibration, Result, Settings
from ampm_bluesky.analysis.results.base import RunInfo
from ampm_bluesky.analysis.results.verification import VerificationResult
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.errors import InputError
from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.records.changes import Request
from ampm_bluesky.records.journal.reader import RunSummary
from ampm_bluesky.records.replay import Replay
from ampm_bluesky.records.store import NotStoredError
from ampm_bluesky.records.unsealed import alteration_warnings
from ampm_bluesky.reports.certificate.changes import Change, reevaluation_notes
from ampm_bluesky.reports.certificate.details import Details, merged_details
from ampm_bluesky.reports.certificate.model import SourceRun


class KeepingReplay(Replay):
    """Keeps each run's estimator, so that a document reads no run twice."""

    @cached_property
    def estimators(self) -> dict[tuple[str, int], Estimator]:
        """By the run's uid and the evaluation version."""
        return {}

    def callback(
        self,
        run: RunSummary,
        under: Mapping[str, Result] | None = None,
        at_least: int = 1,
        verification: VerificationResult | None = None,
    ) -> Estimator:
        fed = super().callback(run, under, at_least, verification)
        self.estimators[run.uid, fed.evaluation] = fed
        return fed

    def source_run(self, run: RunInfo) -> SourceRun:
        store = self.store
        try:
            summary = store.find(run.uid)
        except NotStoredError:
            return SourceRun(run, None, None)
        kept = self.estimators.get((run.uid, run.evaluation))
        callback = kept or self.callback(summary, at_least=run.evaluation)
        return SourceRun(run, store.digest(run.uid), callback, "" if store.sealed else store.name)


class CommonFields(TypedDict):
    """Of a `Document`. The number is the laboratory's, or empty."""

    number: str
    number_follows: bool
    details: Details
    results: Calibration
    records: tuple[SourceRun, ...]
    own: tuple[SourceRun, ...]
    settings: Settings
    reevaluation: tuple[Change, ...]
    warnings: tuple[Notice, ...]
    issued: datetime


def common_fields(
    replay: Replay,
    request: Request,
    results: Calibration,
    records: tuple[SourceRun, ...],
    own: tuple[SourceRun, ...],
    details: Mapping[str, object],
    *,
    compare_with_stored: Callable[[], list[Notice]],
    gaps: Sequence[Notice] = (),
    remarks: Sequence[Notice] = (),
) -> CommonFields:
    """`gaps` and `remarks` are the document's own warnings, which come early and last."""
    stated = merged_details((r.callback.start_doc for r in own if r.callback), details)
    # A re-evaluation is meant to differ, and says so in its own notes.
    differences = [] if replay.changed(results.runs) else compare_with_stored()
    differences += alteration_warnings(replay, results.runs)
    return CommonFields(
        number=stated.number,
        number_follows=False,
        details=stated,
        results=results,
        records=records,
        own=own,
        settings=_depth_settings(replay, records),
        reevaluation=reevaluation_notes(replay, results.runs, request),
        warnings=(
            *(_copied(record.run.stage) for record in records if record.callback is None),
            *gaps,
            *differences,
            *results.warnings,
            *replay.changes.notes,
            *remarks,
        ),
        issued=datetime.now(UTC),
    )


def _depth_settings(replay: Replay, records: Sequence[SourceRun]) -> Settings:
    """Those that the depth was evaluated with. Refuse an option that had nothing to change."""
    callbacks = {record.run.stage: record.callback for record in records if record.callback}
    if replay.changes.by_option and "power_ratio" not in callbacks:
        raise InputError(
            "This evaluation has no power-ratio depth, so another attenuator or budget would "
            "change nothing.",
            "Leave out --attenuator, --attenuator-db and --budget.",
        )
    return (callbacks.get("power_ratio") or list(callbacks.values())[-1]).settings


def _copied(stage: str) -> Notice:
    words = f"The {stage} stage's readings are not in this store: its result is a stored copy."
    return Notice(Code.RUN_MISSING, words)
