"""What the verifications in a store have found of a calibration."""

import math

from ampm_bluesky.analysis import Calibration
from ampm_bluesky.analysis.calibration import CHECKLIST
from ampm_bluesky.analysis.checks import ChangedError
from ampm_bluesky.analysis.primary.verification import VerificationCallback
from ampm_bluesky.analysis.results.verification import VerificationResult
from ampm_bluesky.errors import AmpmError
from ampm_bluesky.records.replay import Replay
from ampm_bluesky.records.store import Store


def last_verification(
    store: Store, calibration: Calibration, before: float = math.inf
) -> VerificationResult | None:
    """The newest that came to a verdict, before a time in Unix seconds.

    Its readings are evaluated again, since only they can tell a bench that had changed from an
    instrument that had failed.
    """
    if not (runs := calibration.only(CHECKLIST).runs):
        return None
    verified = [runs[-1].stage, runs[-1].uid]
    for run in store.runs(on_error=lambda error: None):
        if run.uid == runs[-1].uid:
            break
        if run.stage != VerificationCallback.stage or run.time > before:
            continue
        if verified not in run.ours["in_force"]:
            continue
        try:
            callback = Replay(store).callback(run)
            assert isinstance(callback, VerificationCallback)
            try:
                found = callback.result()
            except ChangedError as error:
                return callback.failure(error)
        except AmpmError:
            continue
        if run.status == "success":  # else it ended before it had read everything
            return found
    return None
