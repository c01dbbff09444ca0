"""The stages as bluesky plans."""

from ampm_bluesky.plans.analyzer.correction import calibrate_analyzer
from ampm_bluesky.plans.classic.crosscheck import crosscheck
from ampm_bluesky.plans.classic.substitution import (
    calibrate_by_beat,
    calibrate_by_bessel_null,
    calibrate_by_fm_counter,
    calibrate_by_sideband_ratio,
)
from ampm_bluesky.plans.classic.superposition import calibrate_by_noise, calibrate_by_sideband
from ampm_bluesky.plans.noise.balance import balance_bridge
from ampm_bluesky.plans.noise.measure import measure_noise
from ampm_bluesky.plans.noise.response import calibrate_bridge, calibrate_response
from ampm_bluesky.plans.primary.calibrate import calibrate
from ampm_bluesky.plans.primary.carriers import calibrate_carriers
from ampm_bluesky.plans.primary.depth import (
    measure_heterodyne,
    measure_power_ratio,
    measure_probe_tone,
)
from ampm_bluesky.plans.primary.detector import calibrate_detector, calibrate_detector_phase
from ampm_bluesky.plans.primary.modulator import calibrate_linearity, calibrate_modulator
from ampm_bluesky.plans.primary.pump_phase import calibrate_pump_phase
from ampm_bluesky.plans.primary.system import calibrate_system
from ampm_bluesky.plans.primary.verify import restore, resume, verify
from ampm_bluesky.plans.receiver.flatness import calibrate_flatness
from ampm_bluesky.plans.wiring.check import check_bench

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
    "calibrate_flatness",
    "calibrate_linearity",
    "calibrate_modulator",
    "calibrate_pump_phase",
    "calibrate_response",
    "calibrate_system",
    "check_bench",
    "crosscheck",
    "measure_heterodyne",
    "measure_noise",
    "measure_power_ratio",
    "measure_probe_tone",
    "restore",
    "resume",
    "verify",
]
