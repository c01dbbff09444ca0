"""What a certificate says, gathered from the store alone. The HTML and the XML both show this."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime

from ampm_bluesky.analysis import Calibration, Settings
from ampm_bluesky.analysis.calibration import CHECKLIST
from ampm_bluesky.analysis.offline.assumptions import Assumptions, assumptions
from ampm_bluesky.analysis.offline.corrected_trace import unfilled
from ampm_bluesky.analysis.reference.depth import DEPTH_STAGES
from ampm_bluesky.analysis.results.analyzer import AnalyzerResult, TonesResult
from ampm_bluesky.analysis.results.base import RunInfo
from ampm_bluesky.analysis.stage import CALLBACKS, Estimator
from ampm_bluesky.contract.documents import StageStart
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.errors import InputError
from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.records.changes import Request, checked
from ampm_bluesky.records.replay import Replay
from ampm_bluesky.records.reprocess import find_runs
from ampm_bluesky.records.store import NotStoredError, Store
from ampm_bluesky.reports.certificate.changes import number_suffix, reevaluation_notes
from ampm_bluesky.reports.certificate.details import Details, merged_details
from ampm_bluesky.reports.certificate.rows import (
    ResultRow,
    check_rows,
    depths,
    point_rows,
    quoted_rows,
)
from ampm_bluesky.version import __version__

_BEHIND_ANALYZER = ("modulator", "linearity", "pump_phase", *DEPTH_STAGES, "detector")


@dataclass(frozen=True)
class SourceRun:
    """One run behind the results. One that is kept in another store has no digest or callback."""

    run: RunInfo
    digest: str | None
    callback: Estimator | None

    @property
    def title(self) -> str:
        return CALLBACKS[self.run.stage].title

    @property
    def span(self) -> tuple[datetime, datetime]:
        baseline = self.callback.events("baseline") if self.callback else []
        start = self.run.time
        end = max([start, *(event["time"] for event in baseline)])
        return datetime.fromtimestamp(start, UTC), datetime.fromtimestamp(end, UTC)


@dataclass(frozen=True)
class Certificate:
    id: str
    number: str
    details: Details
    results: Calibration
    analyzer: AnalyzerResult | None  # if that is the item
    records: tuple[SourceRun, ...]
    own: tuple[SourceRun, ...]  # those made on the item
    settings: Settings  # as evaluated
    reevaluation: tuple[str, ...]
    warnings: tuple[Notice, ...]
    issued: datetime
    version: str = __version__

    @property
    def subject(self) -> str:
        if self.analyzer:
            return "Phase-noise analyzer"
        return (
            "AM and PM noise measurement system"
            if "system" in self.results
            else "Reference modulator"
        )

    @property
    def item(self) -> str:
        return self.details.item or (self.analyzer.instrument.strip() if self.analyzer else "")

    @property
    def performed(self) -> tuple[datetime, datetime]:
        on_bench = [record for record in self.own if record.run.stage != "analyzer_sheet"]
        return min(r.span[0] for r in on_bench), max(r.span[1] for r in on_bench)

    @property
    def item_rows(self) -> list[ResultRow]:
        """The system's results, where it is the item."""
        return quoted_rows(self.results, of_system=True)

    @property
    def bench_rows(self) -> list[ResultRow]:
        return quoted_rows(self.results, of_system=False)

    @property
    def rows(self) -> list[ResultRow]:
        """All that is printed as a result."""
        points = self.analyzer.points if self.analyzer else ()
        at_offsets = [row for point in points for row in point_rows(point)]
        return [*at_offsets, *self.item_rows, *self.bench_rows]

    @property
    def assumptions(self) -> Assumptions:
        printed = [(row.label, row.quantity) for row in self.rows]
        used = [record.callback.settings for record in self.records if record.callback]
        gains = [depth.gain for depth in depths(self.results)]
        return assumptions(printed, used, self.results.evaluation, gains)

    @property
    def draft(self) -> bool:
        return not self.results.simulated and self.assumptions.matter

    @property
    def mark(self) -> str:
        """The word that stands on every page of a certificate that is not fit to sign."""
        if self.results.simulated:
            return "SIMULATED"
        return "DRAFT" if self.draft else ""

    @property
    def budgets(self) -> list[ResultRow]:
        """Of an analyzer, only those at its first and last offsets, and nearest to the tone."""
        rows = self.item_rows
        if self.analyzer:
            points, tone = self.analyzer.points, self.settings.tone_frequency
            nearest = min(points, key=lambda point: max(point.offset / tone, tone / point.offset))
            for point in dict.fromkeys((points[0], nearest, points[-1])):
                rows += point_rows(point)
        gains = [row for row in self.bench_rows if row.kind == "gain"]
        others = [row for row in self.bench_rows if row.kind != "gain"]
        return [*rows, *gains, *check_rows(self.results), *others]

    @property
    def _stored(self) -> list[StageStart]:
        return [record.callback.ours for record in self.records if record.callback]

    @property
    def instruments(self) -> list[tuple[str, str]]:
        """Role and identity, as each instrument gave it."""
        seen = {pair for ours in self._stored for pair in ours["instruments"].items()}
        return [
            (role.name, identity)
            for name, role in INSTRUMENTS.items()
            for key, identity in sorted(seen)
            if key == name
        ]

    @property
    def recorded_versions(self) -> list[str]:
        return list(dict.fromkeys(ours["version"] for ours in self._stored))


def gather(
    store: Store,
    identifier: str | None = None,
    details: Mapping[str, object] | None = None,
    request: Request | None = None,
) -> Certificate:
    """The certificate of a calibration or an analyzer. Other work gives its calibration's."""
    runs = find_runs(store, identifier)
    request = request or Request()
    replay = Replay(store, checked(request, runs))
    results, analyzer = _certified(replay.calibration(runs))
    records = tuple(_record(replay, run) for run in results.runs)
    own = tuple(r for r in records if not analyzer or r.run.stage not in CHECKLIST)
    callbacks = {r.run.stage: r.callback for r in records if r.callback}
    if not callbacks:
        raise InputError(
            f"Calibration {results.id[:8]} is not in the store {store.path}.",
            "Name the folder that holds it with --data.",
        )
    if replay.changes.by_option and "power_ratio" not in callbacks:
        raise InputError(
            "This evaluation has no power-ratio depth, so another attenuator or budget would "
            "change nothing.",
            "Leave out --attenuator, --attenuator-db and --budget.",
        )
    depth = callbacks.get("power_ratio") or list(callbacks.values())[-1]
    stated = merged_details((r.callback.start_doc for r in own if r.callback), details or {})
    identity = analyzer.run.id if analyzer else results.id
    suffix = number_suffix(replay.changed(results.runs))
    missing = [] if analyzer else _missing_stages(records, replay.changes.left_out)
    if missing:
        suffix = f"-P{records[-1].run.uid[:6]}{suffix}"
    return Certificate(
        id=identity,
        number=stated.number or identity + suffix,
        details=stated,
        results=results,
        analyzer=analyzer,
        records=records,
        own=own,
        settings=depth.settings,
        reevaluation=reevaluation_notes(replay, results.runs, request),
        warnings=(*_gaps(records, missing), *results.warnings),
        issued=datetime.now(UTC),
    )


def _certified(everything: Calibration) -> tuple[Calibration, AnalyzerResult | None]:
    last = everything[everything.runs[-1].stage]
    if isinstance(last, TonesResult):
        raise unfilled(last.run)
    analyzer = last if isinstance(last, AnalyzerResult) else None
    stages = (*_BEHIND_ANALYZER, "analyzer_tones", last.run.stage) if analyzer else CHECKLIST
    results = Calibration(everything[stage] for stage in everything if stage in stages)
    if not results.has_depth:
        raise InputError(
            f"{last.run.id[:8]} has no calibrated depth, so there is nothing to certify.",
            "Finish it with `ampm calibrate --resume`, or choose another id from `ampm runs`.",
        )
    return results, analyzer


def _record(replay: Replay, run: RunInfo) -> SourceRun:
    try:
        summary = replay.store.find(run.uid)
    except NotStoredError:
        return SourceRun(run, None, None)
    callback = replay.callback(summary, at_least=run.evaluation)
    return SourceRun(run, replay.store.digest(run.uid), callback)


def _missing_stages(records: tuple[SourceRun, ...], left_out: str | None) -> list[str]:
    chain = records[-1].callback.ours.get("chain") if records[-1].callback else None
    done = {record.run.stage for record in records} | {left_out}
    return [stage for stage in chain["stages"] if stage not in done] if chain else []


def _gaps(records: tuple[SourceRun, ...], missing: list[str]) -> list[Notice]:
    gaps = []
    for stage in (record.run.stage for record in records if record.callback is None):
        words = f"The {stage} stage's readings are not in this store: its result is a stored copy."
        gaps.append(Notice(Code.RUN_MISSING, words))
    if missing:
        words = f"THE CALIBRATION IS INCOMPLETE. These stages are missing: {', '.join(missing)}."
        gaps.append(Notice(Code.INCOMPLETE, words))
    return gaps
