"""Every complete calibration of a store, as it was recorded."""

import itertools
from collections.abc import Callable, Mapping
from pathlib import Path

from ampm_bluesky.analysis import Calibration, Result
from ampm_bluesky.analysis.calibration import CHECKLIST
from ampm_bluesky.analysis.offline.history import PastCalibration
from ampm_bluesky.analysis.stage import CALLBACKS
from ampm_bluesky.errors import AmpmError, InputError
from ampm_bluesky.notices import Code, Notice
from ampm_bluesky.records.changes import Changes, check_version
from ampm_bluesky.records.journal import names, reader
from ampm_bluesky.records.replay import Replay
from ampm_bluesky.records.selection import calibrations
from ampm_bluesky.records.store import RunSummary, Store


def _stored_result(path: Path) -> str:
    """The text of a closed run's `result` stream, checked against the digest. No record is read."""
    descriptors, text = set(), None
    for name, document in reader.read_documents(path, load=False):
        if name == "descriptor" and document.get("name") == "result":
            descriptors.add(document["uid"])
        elif name == "event" and document["descriptor"] in descriptors:
            text = document["data"].get("result")
        elif name == "stop" and isinstance(text, str):
            return text
    raise InputError(f"The journal {path} holds no result.", "Try `ampm reprocess` on it.")


def _calibration(last: RunSummary, paths: Mapping[str, Path]) -> Calibration:
    ours = last.ours

    def result(stage: str, uid: str) -> Result:
        # A run that is kept in another store has left its copy in the start document.
        text = _stored_result(paths[uid]) if uid in paths else ours["corrections"][stage]
        try:
            return CALLBACKS[stage].result_type.load(text)
        except ValueError:
            raise InputError(
                f"Its {stage} result was stored by version {ours['version']}, in another form.",
                "`ampm reprocess` computes it again.",
            ) from None

    earlier = Calibration(
        result(stage, uid)
        for stage, uid in ours["in_force"]
        if stage in CHECKLIST and (uid in paths or stage in ours["corrections"])
    )
    return earlier.with_result(result(ours["stage"], last.uid))


def recorded_calibrations(
    store: Store,
    on_error: Callable[[Notice], None],
    last: int | None = None,
    evaluation: int | None = None,
) -> list[PastCalibration]:
    """The store's calibrations, or its `last` ones, oldest first.

    One that cannot be read is reported to `on_error` and left out. With `evaluation`, each is
    computed again from its readings under that version.
    """
    check_version(evaluation)
    replay = Replay(store, Changes(evaluation=evaluation))
    newest_first = calibrations(
        store, lambda error: on_error(Notice(Code.UNREADABLE_RUN, str(error)))
    )
    found = list(itertools.islice(newest_first, last))
    paths = {entry.uid: entry.path for entry in names.entries(store.path)}
    recorded = []
    for run in reversed(found):
        try:
            if evaluation is None:
                calibration = _calibration(run, paths)
            else:
                calibration = replay.calibration([run]).only(CHECKLIST)
                calibration = calibration.noting(changed=replay.changed(calibration.runs))
            recorded.append(PastCalibration(calibration, run.ours["settings"]))
        except AmpmError as error:
            words = f"Calibration {run.start['ampm']['id'][:8]} is left out. {error}"
            on_error(Notice(Code.UNREADABLE_RUN, words))
    return recorded
