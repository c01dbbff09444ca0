"""What a measurement's report says, gathered from the store alone."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ampm_bluesky.analysis.offline.assumptions import Assumptions, assumptions
from ampm_bluesky.analysis.results.noise import NoiseResult
from ampm_bluesky.analysis.spectra.spectrum import NoiseSpectrum
from ampm_bluesky.analysis.spectra.view import Limit, Review
from ampm_bluesky.notices import Notice
from ampm_bluesky.records.changes import Request, checked
from ampm_bluesky.records.journal.reader import RunSummary
from ampm_bluesky.records.source import Source
from ampm_bluesky.records.verifications import as_made
from ampm_bluesky.reports.certificate.common import KeepingReplay, common_fields
from ampm_bluesky.reports.certificate.model import Document, SourceRun
from ampm_bluesky.reports.certificate.number import content_suffix, digest
from ampm_bluesky.reports.certificate.rows import ResultRow, depths, result_rows
from ampm_bluesky.reports.certificate.stored import UNREADABLE, differences_warning
from ampm_bluesky.reports.measurement.rows import Spot, figures, integrals, spots


@dataclass(frozen=True)
class MeasurementContent(Document):
    kind = "report"
    title = "Noise measurement report"

    noise: NoiseResult
    review: Review  # the fit and the verdict, if they were asked for

    @cached_property
    def spectrum(self) -> NoiseSpectrum:
        return self.noise.view().spectrum

    @cached_property
    def spots(self) -> dict[str, list[Spot]]:
        """Under "PM", and under "AM" if that was measured."""
        densities = self.spectrum.densities
        return {str(each.name.modulation): spots(self.spectrum, each) for each in densities}

    @property
    def subject(self) -> str:
        return "Phase and amplitude noise" if "AM" in self.spots else "Phase noise"

    @property
    def scale_rows(self) -> list[ResultRow]:
        """The results of the calibration that set the scale of the densities."""
        keys = ("system_k_phi", "system_k_alpha")
        if self.noise.system != "mixer":
            keys = ("depth_phi_rms", "depth_alpha_rms" if "AM" in self.spots else "")
        return [row for row in result_rows(self.results) if row.key in keys]

    @property
    def budgets(self) -> list[ResultRow]:
        jitter = self.noise.jitter
        own = [ResultRow("jitter", "Jitter and rms phase", jitter, "gain")] if jitter else []
        return [*own, *self.scale_rows]

    @property
    def assumptions(self) -> Assumptions:
        """The calibration's results name the settings, but only the measurement's are judged."""
        named = [(row.label, row.quantity) for row in self.budgets]
        used = [record.callback.settings for record in self.records if record.callback]
        gains = [depth.gain for depth in depths(self.results)]
        shares = [(f"the {name.lower()}", q.assumed_share) for name, q in integrals(self.noise)]
        shares += [
            (f"the {kind} noise at {spot.offset}", spot.assumed_share or 0.0)
            for kind, column in self.spots.items()
            for spot in column
        ]
        found = assumptions(named, used, self.results.evaluation, gains)
        return dataclasses.replace(found, worst=max(shares, key=lambda pair: pair[1]))


def gather_measurement(
    store: Source,
    runs: Sequence[RunSummary],
    details: Mapping[str, object],
    request: Request,
    fit: bool = False,
    limit: Limit | None = None,
) -> MeasurementContent:
    """The last of `runs` is the DUT's. Its calibration is taken as it was known on that day."""
    replay = KeepingReplay(store, checked(request, runs))
    results = as_made(replay, replay.calibration(runs))
    noise = results[results.runs[-1].stage]
    assert isinstance(noise, NoiseResult)
    records = tuple(map(replay.source_run, results.runs))
    review = Review(noise.fit() if fit else None, None if limit is None else noise.check(limit))
    fields = common_fields(
        replay,
        request,
        results,
        records,
        tuple(record for record in records if record.run.id == noise.run.id),
        details,
        compare_with_stored=lambda: _stored_result_warnings(noise, records[-1]),
        remarks=review.warnings,
    )
    values = _values_digest(noise, records, review)
    content = MeasurementContent(
        id=noise.run.id, values=values, noise=noise, review=review, **fields
    )
    if content.number:
        return content
    number = content.id[:8] + content_suffix(content, replay.changed(results.runs))
    return dataclasses.replace(content, number=number, number_follows=True)


def _values_digest(noise: NoiseResult, records: Sequence[SourceRun], review: Review) -> str:
    check = review.limit
    mask = check and [check.verdict, check.mask.offset.tolist(), check.mask.level.tolist()]
    return digest(
        {
            "runs": {record.run.stage: record.run.uid for record in records},
            "results": figures(noise),
            "fit": review.fit.summary if review.fit else None,
            "limit": mask,
        }
    )


def _stored_result_warnings(noise: NoiseResult, record: SourceRun) -> list[Notice]:
    """A run that was cut short stored no result, and has a warning of its own."""
    events = record.callback.events("result") if record.callback else []
    if not events:
        return []
    try:
        stored = NoiseResult.load(events[-1]["result"])
    except ValueError:
        return [UNREADABLE]
    then, now = figures(stored), figures(noise)
    return differences_warning(
        (name, then.get(name, "absent"), now.get(name, "absent"))
        for name in then | now
        if then.get(name) != now.get(name)
    )
