"""What a certificate says. The HTML and the XML both show this."""

import abc
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import ClassVar

from ampm_bluesky.analysis import Calibration, Settings
from ampm_bluesky.analysis.applicability import SEEN_CHANGE
from ampm_bluesky.analysis.offline.assumptions import Assumptions, assumptions
from ampm_bluesky.analysis.results.analyzer import AnalyzerResult
from ampm_bluesky.analysis.results.base import RunInfo
from ampm_bluesky.analysis.stage import CALLBACKS, Estimator
from ampm_bluesky.contract.documents import StageStart
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.notices import Notice
from ampm_bluesky.reports.certificate.changes import Change
from ampm_bluesky.reports.certificate.details import Details
from ampm_bluesky.reports.certificate.rows import (
    ResultRow,
    check_rows,
    depths,
    point_rows,
    quoted_rows,
    result_rows,
)
from ampm_bluesky.version import __version__


@dataclass(frozen=True)
class SourceRun:
    """One run behind the results. One that is kept in another store has no digest or callback."""

    run: RunInfo
    digest: str | None
    callback: Estimator | None
    # The catalog that it was read from. No digest was kept there, so `digest` is only of today.
    unsealed_in: str = ""

    @property
    def title(self) -> str:
        return self.run.title or CALLBACKS[self.run.stage].title

    @property
    def span(self) -> tuple[datetime, datetime]:
        baseline = self.callback.events("baseline") if self.callback else []
        start = self.run.time
        end = max([start, *(event["time"] for event in baseline)])
        return datetime.fromtimestamp(start, UTC), datetime.fromtimestamp(end, UTC)


@dataclass(frozen=True)
class Document(abc.ABC):
    """What a certificate and a measurement's report both state."""

    kind: ClassVar[str]  # the word by which it speaks of itself
    title: ClassVar[str]

    id: str
    number: str
    number_follows: bool  # from the content. The laboratory's does not, nor one of release 1.0.0.
    details: Details
    results: Calibration
    records: tuple[SourceRun, ...]
    own: tuple[SourceRun, ...]  # those made on the item
    settings: Settings  # as the depth was evaluated with
    reevaluation: tuple[Change, ...]
    warnings: tuple[Notice, ...]
    issued: datetime
    values: str = field(default="", kw_only=True)  # the digest of all that a number stands for
    version: str = field(default=__version__, kw_only=True)

    @property
    @abc.abstractmethod
    def assumptions(self) -> Assumptions: ...

    @property
    def item(self) -> str:
        return self.details.item

    @property
    def performed(self) -> tuple[datetime, datetime]:
        on_bench = [record for record in self.own if record.run.stage != "analyzer_sheet"]
        return min(r.span[0] for r in on_bench), max(r.span[1] for r in on_bench)

    @property
    def knows_attenuator(self) -> bool:
        """Whether `settings` are the power ratio's own. A stored copy of its result has none."""
        return any(r.callback for r in self.records if r.run.stage == "power_ratio")

    @property
    def draft(self) -> bool:
        return not self.results.simulated and self.assumptions.matter

    @property
    def mark(self) -> str:
        """The word that stands on every page of one that is not fit to sign."""
        if self.results.simulated:
            return "SIMULATED"
        return "DRAFT" if self.draft else ""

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


@dataclass(frozen=True)
class Certificate(Document):
    kind = "certificate"
    title = "Calibration certificate"

    analyzer: AnalyzerResult | None  # if that is the item
    asked: str  # the id of the work that was named, which may only rest on what is certified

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
    def later_verification(self) -> RunInfo | None:
        """One that has widened a printed result since the calibration was made."""
        found = self.results.verification
        if found is None or found.run.time < self.results.runs[-1].time:
            return None
        sources = {term.source for row in result_rows(self.results) for term in row.quantity.terms}
        return found.run if SEEN_CHANGE in sources else None

    @property
    def item_rows(self) -> list[ResultRow]:
        """The system's results, where it is the item."""
        return quoted_rows(self.results, of_system=True)

    @property
    def has_own_item(self) -> bool:
        """Whether the item is other than the reference modulator itself."""
        return bool(self.analyzer or self.item_rows)

    @property
    def bench_name(self) -> str:
        return "Reference modulator" + (" and I-Q detector" if "detector" in self.results else "")

    @property
    def bench_rows(self) -> list[ResultRow]:
        return quoted_rows(self.results, of_system=False)

    @property
    def assumptions(self) -> Assumptions:
        printed = [(row.label, row.quantity) for row in result_rows(self.results)]
        used = [record.callback.settings for record in self.records if record.callback]
        gains = [depth.gain for depth in depths(self.results)]
        return assumptions(printed, used, self.results.evaluation, gains)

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
