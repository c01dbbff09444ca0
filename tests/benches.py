"""Benches drawn around a preset, and what a lab could say of one from its data sheets.

Every spread here is that of parts, and none comes from the calibration's budget.
"""

import math

import numpy as np

from ampm_bluesky.ioc_sim.presets import configured, overlaid
from tests import truth

_PORTS = ("detector_i", "detector_q", "power_detector", "system_pm", "system_am", "bridge")
_OUTPUT_DBM = 8.0  # the carrier of power-on, at the output
_ORDERS = ("second", "third", "fifth")

# Tables that switch off every physical cause, so that a test can switch on one alone.
IDEAL = {
    "detector": {"lowpass_hz": 1e15, "lowpass_mismatch_percent": 0},
    "power_detector": {"video_hz": 1e15},
    "harmonics": {f"{order}_dbc": -400 for order in _ORDERS}
    | {f"modulator_{order}_db": -400 for order in _ORDERS},
    "filters": {"output_db": 0, "modulator_db": 0},
    "switches": {"load_vswr": 1, "pull_percent": 0, "repeatability_db": 0, "repeatability_deg": 0},
    "leaks": {f"{leak}_isolation_db": 400 for leak in ("pump", "reference", "detector")},
    "pickup": {f"{port}_db": (-400, -400) for port in _PORTS},
    "audio": dict.fromkeys(("gain_percent", "amplitude_mv", "offset_mv"), (0, 0))
    | dict.fromkeys(("skew_ns", "mismatch_db", "phase_step_deg"), 0),
    "lockin": {"hysteresis_uv": 0},
    "digitizer": {"bits": 48, "noise_lsb": 0, "inl_lsb": 0, "jitter_ns": 0},
}
# Each of these stands for a row of the budget. In a drawn bench, physical causes do their work.
NO_BUDGET_ERRORS = dict.fromkeys(
    (
        *("cable_gain", "pm_sensitivity", "video_curvature"),
        *("probe_leakage", "digitizer_linearity", "probe_pickup"),
    ),
    0,
)


def ideal(**tables):
    """`IDEAL`, with these keys on top."""
    return overlaid(IDEAL, tables)


class _Spread:
    def __init__(self, rng):
        self.rng = rng

    def within(self, half_width):
        return self.rng.uniform(-half_width, half_width)

    def level(self, db, by=6):
        return db + self.within(by)

    def size(self, value, by=6):
        return value * 10 ** (self.within(by) / 20)

    def signed(self, value):
        return self.size(value) * self.one_of(-1, 1)

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def vswr(self, vswr):
        reflection = self.size((vswr - 1) / (vswr + 1), 4)
        return (1 + reflection) / (1 - reflection)

    def phases(self, table):
        """Every phase of a table, uniform."""
        return {
            key: tuple(self.within(180) for _ in value)
            if isinstance(value, tuple)
            else self.within(180)
            for key, value in table
            if key.endswith("_deg")
        }


def _radio(spread, centre):
    harmonics, switches = centre.harmonics, centre.switches
    lines = [f"{order}_dbc" for order in _ORDERS] + ["modulator_second_db"]
    # These follow from a ring's square-wave switching, and vary little.
    rings = ["modulator_third_db", "modulator_fifth_db", "detector_third_db", "system_third_db"]
    return {
        "harmonics": spread.phases(harmonics)
        | {key: spread.level(getattr(harmonics, key)) for key in lines}
        | {key: spread.level(getattr(harmonics, key), 2) for key in rings}
        | {"arm_mismatch_db": spread.within(1), "arm_mismatch_deg": spread.within(10)},
        "filters": spread.phases(centre.filters)
        | {key: db and spread.level(db) for key, db in centre.filters if key.endswith("_db")},
        "switches": spread.phases(switches)
        | {key: spread.vswr(vswr) for key, vswr in switches if key.endswith("_vswr")}
        | {
            key: spread.size(getattr(switches, key))
            for key in ("pull_percent", "repeatability_db", "repeatability_deg")
        },
        "leaks": spread.phases(centre.leaks)
        | {key: spread.level(db) for key, db in centre.leaks if key.endswith("_db")},
        "wiring": {"isolation_db": spread.level(centre.wiring.isolation_db)},
        "system": {
            "saturation": spread.size(centre.system.saturation),
            "am_pad_db": spread.level(centre.system.am_pad_db, 3),
        },
    }


def _baseband(spread, centre):
    audio, digitizer, detector = centre.audio, centre.digitizer, centre.detector
    return {
        "pickup": spread.phases(centre.pickup)
        | {k: tuple(map(spread.level, pair)) for k, pair in centre.pickup if k.endswith("_db")}
        | {"corner_hz": spread.size(centre.pickup.corner_hz)},
        "audio": {
            key: tuple(map(spread.signed, getattr(audio, key)))
            for key in ("gain_percent", "amplitude_mv", "offset_mv")
        }
        | {
            "skew_ns": spread.signed(audio.skew_ns),
            "mismatch_db": spread.signed(audio.mismatch_db),
            "phase_step_deg": audio.phase_step_deg * spread.one_of(0.1, 1, 10),
        },
        "detector": {
            "lowpass_hz": spread.size(detector.lowpass_hz),
            "lowpass_mismatch_percent": spread.signed(detector.lowpass_mismatch_percent),
        },
        "power_detector": {
            "pad_db": spread.level(centre.power_detector.pad_db, 3),
            "video_hz": spread.size(centre.power_detector.video_hz),
        },
        "power_meter": {"relative_noise": spread.size(centre.power_meter.relative_noise)},
        "lockin": {
            "hysteresis_uv": spread.size(centre.lockin.hysteresis_uv),
            "settling": spread.size(centre.lockin.settling, 3),
        },
        "digitizer": spread.phases(digitizer)
        | {
            "noise_lsb": digitizer.noise_lsb * spread.rng.uniform(1, 2),  # never too little dither
            "inl_lsb": spread.signed(digitizer.inl_lsb),
            "inl_shape": spread.one_of("bow", "s-curve", "ripple"),
            "ripple_cycles": spread.size(digitizer.ripple_cycles),
            "jitter_ns": spread.size(digitizer.jitter_ns),
        },
    }


def _instrument_errors(spread, centre):
    return NO_BUDGET_ERRORS | {
        "attenuator_db": spread.signed(centre.errors.attenuator_db),
        "rf_path_db": spread.within(0.15),  # two relays' and a cable's insertion loss
        "power_ratio_db": spread.within(0.04),  # a sensor's linearity, 1 %
        "power_meter_gain_db": spread.within(0.2),
        "lockin_gain": 1 + spread.within(0.01),
        "lockin_phase_deg": spread.within(1),
        "cable_delay_ns": spread.within(2),  # 40 cm of cable
    }


def draw(rng, preset):
    """Tables for `Lab(seed, **tables)`. They hold the preset's own keys too."""
    centre, spread = configured(preset, {}), _Spread(rng)
    tables = centre.model_dump(exclude_unset=True)
    for layer in (truth.random_bench(rng), _radio(spread, centre), _baseband(spread, centre)):
        tables = overlaid(tables, layer)
    return overlaid(tables, {"errors": _instrument_errors(spread, centre)})


def _receiver(spread, centre):
    receiver, lo, uniform = centre.receiver, centre.receiver_lo, spread.rng.uniform
    compression_dbm = spread.level(receiver.compression_dbm, 2)
    return {
        "receiver": spread.phases(receiver)
        | {
            "compression_dbm": compression_dbm,
            "pad_db": _OUTPUT_DBM - compression_dbm + uniform(25, 35),
            "compression_db_per_lo_db": uniform(0.5, 1.1),
            "conversion_loss_db": spread.level(receiver.conversion_loss_db, 1),
            "am_to_pm_deg": spread.signed(receiver.am_to_pm_deg),
            "overdrive": spread.size(receiver.overdrive, 3),
            "lo_imbalance": spread.signed(receiver.lo_imbalance),
            "rf_imbalance": spread.signed(receiver.rf_imbalance),
            "lo_to_rf_db": spread.level(receiver.lo_to_rf_db, 10),
            "splitter_isolation_db": spread.level(receiver.splitter_isolation_db),
            "pump_isolation_db": spread.level(receiver.pump_isolation_db, 10),
            "if_gain_db": spread.level(receiver.if_gain_db, 2),
            "if_noise_v": spread.size(receiver.if_noise_v, 3),
            "if_highpass_hz": spread.size(receiver.if_highpass_hz),
            "if_lowpass_hz": spread.size(receiver.if_lowpass_hz, 10),
            "if_ripple_db": spread.size(receiver.if_ripple_db),
            "if_ripple_period_hz": spread.size(receiver.if_ripple_period_hz),
            "pickup_db": tuple(map(spread.level, receiver.pickup_db)),
        },
        "receiver_lo": {
            "offset_ppm": spread.within(5),
            "drift_ppb_per_s": spread.signed(lo.drift_ppb_per_s),
            "wander_ppb": spread.size(lo.wander_ppb),
            "phase_noise_dbc": spread.level(lo.phase_noise_dbc),
            "flicker_corner_hz": spread.size(lo.flicker_corner_hz),
            "loop_hz": spread.size(lo.loop_hz),
            "level_db": spread.within(1),
            "flatness_db": spread.size(lo.flatness_db),
        },
    }


def _sound_card(spread, centre):
    card, digitizer, mains = centre.card, centre.digitizer, centre.mains

    def pair(values, tolerance):
        """Two parts of one kind."""
        nominal = spread.size(values[0])
        return tuple(nominal * (1 + spread.within(tolerance)) for _ in values)

    gain_percent = spread.within(10)
    return {
        "card": {
            "clock_ppm": spread.within(100),
            "latency_ms": spread.rng.uniform(0.5, 20),
            "output_highpass_hz": pair(card.output_highpass_hz, 0.1),
            "output_lowpass_hz": pair(card.output_lowpass_hz, 0.02),
            "input_highpass_hz": pair(card.input_highpass_hz, 0.1),
            "input_lowpass_hz": pair(card.input_lowpass_hz, 0.02),
            "input_mismatch_db": spread.within(0.2),
        },
        "audio": {
            "gain_percent": tuple(gain_percent + spread.within(1) for _ in "iq"),
            "skew_ns": spread.signed(centre.audio.skew_ns),
        },
        "digitizer": {
            "noise_lsb": spread.size(digitizer.noise_lsb),
            "crosstalk_db": spread.level(digitizer.crosstalk_db, 10),
            "crosstalk_corner_hz": spread.size(digitizer.crosstalk_corner_hz),
            "block_samples": spread.one_of(128, 256, 512, 1024, 2048),
        },
        "mains": {
            "frequency_hz": spread.one_of(50, 60) + spread.within(0.05),
            "digitizer_uv": spread.size(mains.digitizer_uv, 10),
            "receiver_uv": spread.size(mains.receiver_uv, 10),
            "lo_dbc": spread.level(mains.lo_dbc, 10),
        },
        "errors": {"digitizer_gain": spread.size(1.0)},
    }


def small(seed):
    """Tables for `Lab(preset="small", **tables)`, with the mixer 25 to 35 dB under compression."""
    rng = np.random.default_rng([16, seed])
    centre, spread, tables = configured("small", {}), _Spread(rng), draw(rng, "small")
    for layer in (_receiver(spread, centre), _sound_card(spread, centre)):
        tables = overlaid(tables, layer)
    return tables


def _at_most(value):
    """The next round figure at or above `value`."""
    if not value:
        return 0.0
    decade = math.floor(math.log10(value))
    return next(f for m in (1, 2, 3, 5, 10) if (f := float(f"{m}e{decade}")) >= value)


def _at_least(isolation_db):
    return min(5.0 * math.floor(isolation_db / 5 + 1e-9), 150.0)


def stated(config):
    """The settings that a lab could give for this bench, as guaranteed figures."""
    leaks, switches = config.leaks, config.switches
    in_pump = abs(leaks.into_pump) + abs(config.errors.probe_leakage)
    return {
        # From the pad's own test sheet, which has no pessimistic side.
        "attenuator_db": round(config.wiring.attenuator_db + config.errors.attenuator_db, 1),
        "pump_isolation_db": _at_least(-truth.db(in_pump)),
        "reference_isolation_db": _at_least(leaks.reference_isolation_db),
        "relay_repeatability_db": _at_most(switches.repeatability_db),
        "relay_repeatability_deg": _at_most(switches.repeatability_deg),
        "digitizer_bits": config.digitizer.bits,
        "digitizer_inl_lsb": _at_most(abs(config.digitizer.inl_lsb)),
    }
