"""The benches that `--sim-preset` names, as the keys in which each differs from the defaults."""

import os
from collections.abc import Mapping
from pathlib import Path

from ampm_bluesky.config import load, validate
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.errors import InputError
from ampm_bluesky.ioc_sim.config import SimConfig

Tables = Mapping[str, Mapping[str, object]]

DEFAULT_PRESET = "careful"

_ORDINARY: Tables = {
    "detector": {"lowpass_hz": 100e3, "lowpass_mismatch_percent": 2.0},
    "power_detector": {"video_hz": 20e3},
    "power_meter": {"relative_noise": 4.6e-4},  # 0.002 dB
    "wiring": {"isolation_db": 80.0},
    "harmonics": {"second_dbc": -30.0, "third_dbc": -30.0, "fifth_dbc": -45.0},
    "filters": {"output_db": 40.0, "modulator_db": 0.0},
    "switches": {
        "through_vswr": 1.3,
        "attenuator_vswr": 1.2,
        "off_vswr": 1.3,
        "load_vswr": 1.3,
        "pull_percent": 0.3,
        "repeatability_db": 0.03,
        "repeatability_deg": 0.02,
    },
    "leaks": {
        "pump_isolation_db": 50.0,
        "reference_isolation_db": 50.0,
        "reference_deg": 135.0,
        "detector_isolation_db": 50.0,
    },
    "pickup": {
        "detector_i_db": (-100.0, -103.0),
        "detector_q_db": (-102.0, -100.0),
        "power_detector_db": (-100.0, -102.0),
        "system_pm_db": (-100.0, -101.0),
        "system_am_db": (-102.0, -100.0),
        "bridge_db": (-100.0, -103.0),
    },
    "audio": {
        "gain_percent": (1.0, 1.0),
        "amplitude_mv": (0.1, 0.1),
        "offset_mv": (1.0, -0.5),
        "skew_ns": 250.0,
        "mismatch_db": 0.1,
        "phase_step_deg": 0.01,
    },
    "lockin": {"hysteresis_uv": 20.0, "settling": 10.0},
    "digitizer": {
        "bits": 12,
        "noise_lsb": 0.5,
        "inl_lsb": 1.0,
        "inl_shape": "ripple",
        "jitter_ns": 2000.0,
    },
    "system": {"saturation": 0.5},
    "errors": {"attenuator_db": 0.3},
}


def overlaid(base: Tables, top: Tables) -> dict[str, dict[str, object]]:
    """`base`, with each key that `top` gives replaced."""
    return {name: {**base.get(name, {}), **top.get(name, {})} for name in {**base, **top}}


_SMALL_BENCH = ("carrier", "receiver", "audio", "digitizer", "dut", "selector_a", "selector_b")
_SMALL: Tables = {
    "instruments": {name: False for name in INSTRUMENTS if name not in _SMALL_BENCH},
    "card": {"fitted": True},
    "audio": {
        "gain_percent": (6.0, 5.0),
        "amplitude_mv": (0.0, 0.0),
        "skew_ns": 150.0,
        "mismatch_db": 0.05,
        "phase_step_deg": 0.0,
    },
    "digitizer": {
        "bits": 24,
        "noise_lsb": 40.0,  # a dynamic range of 110 dB in 20 kHz
        "inl_lsb": 130.0,  # a third harmonic of -100 dB at full scale
        "inl_shape": "s-curve",
        "jitter_ns": 0.0,
        "crosstalk_db": -100.0,
        "dropouts_per_hour": 4.0,
    },
    "receiver": {"behind_filter": False},
    "mains": {"digitizer_uv": 2.0},
    "errors": {"digitizer_gain": 1.37, "digitizer_linearity": 0.0},
}

PRESETS: Mapping[str, Tables] = {
    "careful": {},
    "ordinary": _ORDINARY,
    "careless": overlaid(_ORDINARY, {"filters": {"output_db": 0.0}}),
    "small": overlaid(_ORDINARY, _SMALL),
}


def _on_preset(preset: str, given: SimConfig) -> SimConfig:
    if preset not in PRESETS:
        raise InputError(
            f"There is no simulated bench named {preset!r}.", f"Choose from {', '.join(PRESETS)}."
        )
    return SimConfig.model_validate(overlaid(PRESETS[preset], given.model_dump(exclude_unset=True)))


def configured(preset: str, tables: Tables, source: str = "the tables") -> SimConfig:
    """The preset, with `tables` on top. Errors name `source`."""
    return _on_preset(preset, validate(SimConfig, tables, source))


def load_config(path: str | os.PathLike[str] | None, preset: str = DEFAULT_PRESET) -> SimConfig:
    """The preset, with a `--sim-config` file on top."""
    return _on_preset(preset, load(SimConfig, None if path is None else Path(path)))
