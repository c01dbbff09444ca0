"""A noise run that failed or was killed, and so lacks the check that follows the averaging."""

import math

from ampm_bluesky.analysis.checks import Change
from ampm_bluesky.analysis.noise.records import RecordAverages
from ampm_bluesky.analysis.settings import Settings
from ampm_bluesky.analysis.stage import Estimator
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.units import amplitude_ratio

USELESS_DRIFT_DB = 1.0


def closing_limit_db(settings: Settings) -> float:
    """Averaging may take hours: a small drift widens the band, and only a large one fails."""
    return max(settings.max_drift_db, USELESS_DRIFT_DB)


def unchecked_drift_u(settings: Settings) -> float:
    """Relative, in amplitude: rectangular, over all that the closing check would have passed."""
    return (amplitude_ratio(closing_limit_db(settings)) - 1) / math.sqrt(3)


def check_records_held(callback: Estimator, records: RecordAverages, status: str) -> None:
    """Raise if the noise itself, or the way in which the run ended, shows a change of the bench."""
    for ports, powers in records.powers.items():
        change = Change(powers.mean_change)
        if change.gain_beyond(closing_limit_db(callback.settings)):
            raise MeasurementError(
                f"The mean noise on {' and '.join(ports)} is {change.db:+.1f} dB from that of the "
                "first record, and no check shows that the gain held."
            )
    # After the closing tone and the carrier's level, the instruments are asked whether their
    # settings held, and only then is the last baseline read.
    last = callback.events("digitizer")[-1]
    if status != "fail" or last["step"] != "check" or len(callback.events("baseline")) > 1:
        return
    levels = [p for p in callback.points("power_meter", "level") if p["time"] > last["time"]]
    if len(levels) >= 2:
        raise MeasurementError("Its closing check did not find the bench as it had been set.")
