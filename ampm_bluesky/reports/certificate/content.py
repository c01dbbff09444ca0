"""Gathers a certificate's content from the store alone."""

import dataclasses
import time
from collections.abc import Mapping, Sequence

from ampm_bluesky.analysis import Calibration, Settings
from ampm_bluesky.analysis.applicability import Conditions, unwidened
from ampm_bluesky.analysis.calibration import CHECKLIST
from ampm_bluesky.analysis.offline.corrected_trace import unfilled
from ampm_bluesky.analysis.reference.depth import DEPTH_STAGES
from ampm_bluesky.analysis.results.analyzer import AnalyzerResult, TonesResult
from ampm_bluesky.errors import InputError
from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.records.changes import Request, checked
from ampm_bluesky.records.journal.reader import RunSummary
from ampm_bluesky.records.replay import Replay
from ampm_bluesky.records.source import Source
from ampm_bluesky.records.verifications import as_made, last_verification
from ampm_bluesky.reports.certificate.common import KeepingReplay, common_fields
from ampm_bluesky.reports.certificate.model import Certificate, SourceRun
from ampm_bluesky.reports.certificate.number import (
    content_suffix,
    first_release_suffix,
    values_digest,
)
from ampm_bluesky.reports.certificate.stored import stored_result_warnings

_BEHIND_ANALYZER = ("modulator", "linearity", "pump_phase", *DEPTH_STAGES, "detector", "flatness")


def gather(
    store: Source,
    runs: Sequence[RunSummary],
    details: Mapping[str, object],
    request: Request,
    *,
    by_id: bool,
) -> Certificate:
    """The certificate of a calibration or an analyzer. Other work gives its calibration's."""
    replay = KeepingReplay(store, checked(request, runs))
    results, analyzer = _certified(replay.calibration(runs))
    if not analyzer:  # whose correction does not rest on the bench staying as it was
        results = as_made(replay, results)
        results = results.verified(last_verification(store, results))
    if not by_id:
        results = _as_it_stands(results, replay.settings(runs[-1]))
    records = tuple(map(replay.source_run, results.runs))
    if not any(record.callback for record in records):
        raise InputError(
            f"Calibration {results.id[:8]} is not in the {store.name}.",
            "Name the folder that holds it with --data.",
        )
    gaps = [] if analyzer else _missing_stages(records, replay.changes.left_out)
    fields = common_fields(
        replay,
        request,
        results,
        records,
        tuple(r for r in records if not analyzer or r.run.stage not in CHECKLIST),
        details,
        compare_with_stored=lambda: stored_result_warnings(
            Calibration(unwidened(results).values()), records
        ),
        gaps=gaps,
    )
    certificate = Certificate(
        id=analyzer.run.id if analyzer else results.id,
        analyzer=analyzer,
        asked=runs[-1].ours["id"],
        **fields,
    )
    certificate = dataclasses.replace(certificate, values=values_digest(certificate))
    if certificate.number:
        return certificate
    changed = replay.changed(results.runs)
    part = f"-P{records[-1].run.uid[:6]}" if gaps else ""
    if _as_first_released(certificate, replay, runs):
        number = certificate.id + part + first_release_suffix(changed)
        return dataclasses.replace(certificate, number=number)
    number = certificate.id[:8] + part + content_suffix(certificate, changed)
    return dataclasses.replace(certificate, number=number, number_follows=True)


def _as_it_stands(results: Calibration, settings: Settings) -> Calibration:
    """With no id, it is taken for the bench as last verified. With one, for that of its own day."""
    try:
        results.applied(Conditions(time.time()), settings)
    except InputError as error:
        remedy = f"To certify it as it was then, give its id, {results.id[:8]}."
        raise InputError(error.cause, f"{error.remedy} {remedy}") from None
    if (found := results.verification) is None or results.evaluation == 1:
        return results
    return results.applied(Conditions(max(found.run.time, results.runs[-1].time)), settings)


def _as_first_released(
    certificate: Certificate, replay: Replay, runs: Sequence[RunSummary]
) -> bool:
    """Whether release 1.0.0 gave these very values for this command."""
    results, records = certificate.results, certificate.records
    changed = replay.changed(results.runs)
    if certificate.recorded_versions != ["1.0.0"] or set(changed) - set(replay.changes.by_option):
        return False
    if changed:  # nothing was stored for another attenuator or budget, so the estimators are tested
        results, _ = _certified(Replay(replay.store).calibration(runs))
    return not stored_result_warnings(results, records)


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


def _missing_stages(records: tuple[SourceRun, ...], left_out: Sequence[str]) -> list[Notice]:
    chain = records[-1].callback.ours.get("chain") if records[-1].callback else None
    done = {record.run.stage for record in records} | {*left_out}
    missing = [stage for stage in chain["stages"] if stage not in done] if chain else []
    words = f"THE CALIBRATION IS INCOMPLETE. These stages are missing: {', '.join(missing)}."
    return [Notice(Code.INCOMPLETE, words)] if missing else []
