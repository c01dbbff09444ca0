"""Figures of the bench that the lab states only after a calibration was made."""

import logging

from ampm_bluesky.analysis import Calibration, Settings
from ampm_bluesky.analysis.evaluation import CURRENT_EVALUATION
from ampm_bluesky.analysis.settings import MEASURING_KEYS
from ampm_bluesky.errors import InputError
from ampm_bluesky.records.replay import Replay
from ampm_bluesky.records.reprocess import reprocess
from ampm_bluesky.records.source import Source
from ampm_bluesky.records.store import NotStoredError
from ampm_bluesky.uncertainty.quantity import Quantity

logger = logging.getLogger("ampm_bluesky")
_NEGLIGIBLE = 0.1  # of U


def _covers(old: Quantity, new: Quantity) -> bool:
    return abs(new.value - old.value) + new.expanded <= (1 + _NEGLIGIBLE) * old.expanded


def check_restated(source: Source, calibration: Calibration, settings: Settings) -> None:
    """New work takes a calibration with its own settings, so refuse one that today's contradict."""
    try:
        then = Replay(source).settings(source.find(calibration.runs[-1].uid))
    except NotStoredError:
        return  # a later run's copy has neither settings nor readings, and a warning says so
    restated = {
        key: value
        for key, value in settings
        if key in settings.model_fields_set - MEASURING_KEYS
        and not key.startswith("max_")  # a limit sizes no term
        and (value != getattr(then, key) or key not in then.model_fields_set)
    }
    if not restated:
        return
    anew = reprocess(source, calibration.id, settings=restated, evaluation=CURRENT_EVALUATION)
    pairs = [(each.label, old, anew.quoted[each]) for each, old in calibration.quoted.items()]
    cause = f"Calibration {calibration.id[:8]} was made without your present {', '.join(restated)}"
    if short := [label for label, old, new in pairs if not _covers(old, new)]:
        raise InputError(
            f"{cause}, by which its uncertainty is too small for {', '.join(short)}.",
            "Calibrate again with these settings. Or leave them out for now, and give them to "
            "`ampm reprocess` or `ampm report` afterwards.",
        )
    if not all(_covers(new, old) for _, old, new in pairs):
        logger.warning(
            "%s, and keeps its larger uncertainty. Calibrate again, or give the settings when you "
            "reprocess or report the new work.",
            cause,
        )
