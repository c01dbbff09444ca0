"""Whether a calibration applies to other work."""

from ampm_bluesky.analysis.results.base import RunInfo
from ampm_bluesky.errors import InputError

_FREQUENCY_TOLERANCE = 1e-6


_POWER_TOLERANCE_DB = 0.05


def check_conditions(run: RunInfo, frequency: float, power: float, simulated: bool) -> None:
    """Refuse a result that was made on another carrier, or on the other kind of bench."""
    if run.simulated != simulated:
        made, now = ("simulated", "real") if run.simulated else ("real", "simulated")
        raise InputError(
            f"Calibration {run.id[:8]} was made on a {made} bench, and this one is {now}.",
            "Calibrate this bench, and keep simulated runs in a folder of their own (--data).",
        )
    if (
        abs(frequency / run.carrier_frequency - 1) > _FREQUENCY_TOLERANCE
        or abs(power - run.carrier_power) > _POWER_TOLERANCE_DB
    ):
        raise InputError(
            f"Calibration {run.id[:8]} was made at {run.carrier_frequency / 1e6:.10g} MHz and "
            f"{run.carrier_power:g} dBm, but the carrier is at {frequency / 1e6:.10g} MHz and "
            f"{power:g} dBm.",
            "Set the carrier back, or calibrate again.",
        )
