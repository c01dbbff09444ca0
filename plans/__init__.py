"""The stages as bluesky plans."""

from ampm_bluesky.plans._analyzer import calibrate_analyzer
from ampm_bluesky.plans._balance import balance_bridge
from ampm_bluesky.plans._calibrate import calibrate
from ampm_bluesky.plans._carriers import calibrate_carriers
from ampm_bluesky.plans._check import check_bench
from ampm_bluesky.plans._crosscheck import crosscheck
from ampm_bluesky.plans._depth import measure_power_ratio, measure_probe_tone
from ampm_bluesky.plans._detector import calibrate_detector, calibrate_detector_phase
from ampm_bluesky.plans._measure import measure_noise
from ampm_bluesky.plans._modulator import calibrate_linearity, calibrate_modulator
from ampm_bluesky.plans._pump_phase import calibrate_pump_phase
from ampm_bluesky.plans._response import calibrate_bridge, calibrate_response
from ampm_bluesky.plans._substitution import (
    calibrate_by_beat,
    calibrate_by_bessel_null,
    calibrate_by_fm_counter,
    calibrate_by_sideband_ratio,
)
from ampm_bluesky.plans._superposition import calibrate_by_noise, calibrate_by_sideband
from ampm_bluesky.plans._system import calibrate_system
from ampm_bluesky.plans._verify import restore, resume, verify

__all__ = [
    "balance_bridge",
    "calibrate",
    "calibrate_analyzer",
    "calibrate_bridge",
    "calibrate_by_beat",
    "calibrate_by_bessel_null",
    "calibrate_by_fm_counter",
    "calibrate_by_noise",
    "calibrate_by_sideband",
    "calibrate_by_sideband_ratio",
    "calibrate_carriers",
    "calibrate_detector",
    "calibrate_detector_phase",
    "calibrate_linearity",
    "calibrate_modulator",
    "calibrate_pump_phase",
    "calibrate_response",
    "calibrate_system",
    "check_bench",
    "crosscheck",
    "measure_noise",
    "measure_power_ratio",
    "measure_probe_tone",
    "restore",
    "resume",
    "verify",
]
