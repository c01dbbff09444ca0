"""What a certificate says, gathered from the store alone. The HTML and the XML both show this."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from ampm_bluesky.analysis import Calibration, Quantity, Settings
from ampm_bluesky.analysis.calibration import CHECKLIST, headline
from ampm_bluesky.analysis.reference.depth import DEPTH_STAGES
from ampm_bluesky.analysis.results.analyzer import AnalyzerResult, TonesResult
from ampm_bluesky.analysis.results.base import RunInfo
from ampm_bluesky.analysis.stage import CALLBACKS, Estimator
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.errors import InputError
from ampm_bluesky.records.changes import Request, checked
from ampm_bluesky.records.replay import Replay
from ampm_bluesky.records.reprocess import find_runs
from ampm_bluesky.records.store import NotStoredError, Store
from ampm_bluesky.reports.certificate.basis import Assumptions, assumptions
from ampm_bluesky.reports.certificate.changes import number_suffix, reevaluation_notes
from ampm_bluesky.reports.certificate.details import Details, merged_details
from ampm_bluesky.reports.console.analyzer import labelled
from ampm_bluesky.reports.spectra.corrected_trace import unfilled
from ampm_bluesky.uncertainty.summary import Row
from ampm_bluesky.version import __version__

_BEHIND_ANALYZER = ("modulator", "linearity", "pump_phase", *DEPTH_STAGES, "detector")


@dataclass(frozen=True)
class Record:
    """One run behind the results. One that is kept in another store has no digest or callback."""

    run: RunInfo
    digest: str | None
    callback: Estimator | None

    @property
    def title(self) -> str:
        return CALLBACKS[self.run.stage].title

    @property
    def span(self) -> tuple[datetime, datetime]:
        later = (
            [event["time"] for event in self.callback.events("baseline")] if self.callback else []
        )
        start, end = self.run.time, max([self.run.time, *later])
        return datetime.fromtimestamp(start, UTC), datetime.fromtimestamp(end, UTC)


@dataclass(frozen=True)
class Certificate:
    id: str
    number: str
    details: Details
    results: Calibration
    analyzer: AnalyzerResult | None  # if that is the item
    records: tuple[Record, ...]
    own: tuple[Record, ...]  # those made on the item
    settings: Settings  # as evaluated
    reevaluation: tuple[str, ...]
    warnings: tuple[str, ...]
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
    def item_rows(self) -> list[Row]:
        """The system's results, where it is the item."""
        own = self.results["system"].quantities().values() if "system" in self.results else ()
        return [row for row in headline(self.results) if any(row[1] is q for q in own)]

    @property
    def bench_rows(self) -> list[Row]:
        taken = {label for label, *_ in self.item_rows}
        return [row for row in headline(self.results) if row[0] not in taken]

    @property
    def assumptions(self) -> Assumptions:
        """Those behind all that is printed as a result."""
        printed = labelled(self.analyzer) if self.analyzer else []
        printed += [row[:2] for row in (*self.item_rows, *self.bench_rows)]
        used = [record.callback.settings for record in self.records if record.callback]
        depths = [self.results[stage].gain for stage in DEPTH_STAGES if stage in self.results]
        return assumptions(printed, used, self.results.evaluation, depths)

    @property
    def draft(self) -> bool:
        return not self.results.simulated and self.assumptions.matter

    @property
    def mark(self) -> str:
        """The word that stands on every page of a certificate that is not fit to sign."""
        return "SIMULATED" if self.results.simulated else "DRAFT" if self.draft else ""

    @property
    def budgets(self) -> list[tuple[str, Quantity, str]]:
        rows: list[tuple[str, Quantity, str]] = [*self.item_rows]
        if self.analyzer:
            points, home = self.analyzer.points, self.settings.tone_frequency
            middle = min(points, key=lambda point: max(point.offset / home, home / point.offset))
            for point in dict.fromkeys((points[0], middle, points[-1])):
                rows.append((f"Correction at {point.offset:.10g} Hz", point.correction, "plain"))
                if point.leakage:
                    rows.append((f"AM to PM at {point.offset:.10g} Hz", point.leakage, "gain"))
        rows += [row for row in self.bench_rows if row[2] == "gain"]
        for stage in filter(self.results.__contains__, DEPTH_STAGES):
            if stage != self.results.depth.run.stage:
                label = f"Depth φ_rms by the {stage.replace('_', '-')} method, as a check"
                rows.append((label, self.results[stage].phi_rms, "gain"))
        return rows + [row for row in self.bench_rows if row[2] != "gain"]

    @property
    def _stored(self) -> list[Mapping[str, Any]]:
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
    details: Mapping[str, Any] | None = None,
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


def _record(replay: Replay, run: RunInfo) -> Record:
    try:
        summary = replay.store.find(run.uid)
    except NotStoredError:
        return Record(run, None, None)
    callback = replay.callback(summary, at_least=run.evaluation)
    return Record(run, replay.store.digest(run.uid), callback)


def _missing_stages(records: tuple[Record, ...], left_out: str | None) -> list[str]:
    chain = records[-1].callback.ours.get("chain") if records[-1].callback else None
    done = {record.run.stage for record in records} | {left_out}
    return [stage for stage in chain["stages"] if stage not in done] if chain else []


def _gaps(records: tuple[Record, ...], left: list[str]) -> list[str]:
    gaps = [
        f"The {r.run.stage} stage's readings are not in this store: its result is a stored copy."
        for r in records
        if r.callback is None
    ]
    if left:
        gaps.append(f"THE CALIBRATION IS INCOMPLETE. These stages are missing: {', '.join(left)}.")
    return gaps
