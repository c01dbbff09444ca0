"""What a calibration should find, from the simulator's own signals, and random benches to try."""

import math

import numpy as np

from ampm_bluesky.analysis._modulation import Modulation
from ampm_bluesky.ioc_sim.faults import Faults
from ampm_bluesky.ioc_sim.rf import RfPath
from ampm_bluesky.ioc_sim.state import BenchState

NO_DEPTH_ERRORS = {"attenuator_db": 0, "rf_path_db": 0, "power_ratio_db": 0}
ANGLES = ("psi", "theta")


def db(ratio):
    return 20 * math.log10(abs(ratio))


def true_modulation(config, calibration, x, y):
    """The true rms α and φ at the tone's frequency, when the modulator is asked for (x, y)."""
    frame = Modulation(calibration)
    state = BenchState(config.model_copy(update={"faults": Faults()}), 0)
    drive_i, drive_q = frame.drive(x * frame.working, y * frame.working)
    state.settings["injection"]["route"] = "on"
    state.settings["audio"] |= {
        "output": "on",
        "amplitude_i": drive_i,
        "amplitude_q": drive_q,
        "offset_i": frame.bias[0],
        "offset_q": frame.bias[1],
    }
    path = RfPath(state)
    carrier = path.envelope() / path.carrier_v
    tone = state.settings["audio"]["frequency"]
    return tuple(
        path.grid.real_lines(part).at(tone).real / math.sqrt(2)
        for part in (np.abs(carrier), np.angle(carrier))
    )


def errors(config, calibration):
    """For each headline result: (found − true, the quantity found)."""
    found = {}
    for device, phase in (("detector", "detector_phase"), ("modulator", "pump_phase")):
        truth = getattr(config, device)
        found[f"{device} psi"] = (math.radians(truth.psi_deg), calibration[device].psi)
        found[f"{device} epsilon"] = (truth.epsilon, calibration[device].epsilon)
        found[f"{device} theta"] = (math.radians(truth.theta_deg), calibration[phase].theta)
    phi = true_modulation(config, calibration, 0, 1)[1]
    found["phi_rms"] = (phi, calibration.depth.phi_rms)
    found["alpha_rms"] = (
        true_modulation(config, calibration, 1, 0)[0],
        calibration.depth.alpha_rms,
    )
    for method in ("power_ratio", "probe_tone"):
        if method in calibration:
            found[f"phi_rms, {method}"] = (phi, calibration[method].phi_rms)
    system, gain = calibration["system"], config.errors.digitizer_gain
    for name, port in (("k_phi", "system_pm"), ("k_alpha", "system_am")):
        roll_off = abs(config.system.response(port, system.frequency))
        found[name] = (getattr(config.system, name) * gain * roll_off, getattr(system, name))
    found["am_rejection"] = (config.system.am_rejection_db, system.am_rejection)
    return {
        name: (math.remainder(q.value - true, math.tau if name.endswith(ANGLES) else 1e9), q)
        for name, (true, q) in found.items()
    }


def random_bench(rng):
    """Anywhere in the range that the calibration is meant for, with the default errors."""

    def device():
        return {
            "psi_deg": rng.uniform(-10, 10),
            "epsilon": rng.uniform(-0.2, 0.2),
            "theta_deg": rng.uniform(-180, 180),
        }

    leakage = {f"imbalance_{arm}_a": rng.uniform(-60e-6, 60e-6) for arm in "iq"}
    return {
        "detector": device(),
        "modulator": device() | leakage,
        "power_detector": {"polarity": int(rng.choice([-1, 1]))},
        "system": {
            "k_phi": rng.uniform(0.1, 1),
            "k_alpha": rng.uniform(0.1, 1),
            "am_rejection_db": rng.uniform(15, 35),
        },
    }


def budget_errors(rng):
    """Errors drawn from the distributions that the default budgets state."""
    return {
        "attenuator_db": rng.normal(0, 0.05),
        "rf_path_db": rng.normal(0, 0.2),
        "power_ratio_db": rng.normal(0, 0.1),
        "video_curvature": rng.uniform(-3e-4, 3e-4) / 1.225**2,
        "probe_leakage": rng.normal(0, 3e-4),
        "digitizer_linearity": rng.normal(0, 4e-4),
        "probe_pickup": rng.normal(0, 1e-4),
        "cable_gain": rng.normal(0, 2e-5),
        "cable_delay_ns": rng.normal(0, 2e-5) / (math.tau * 1225e-9),
        "pm_sensitivity": rng.normal(0, 2.5e-5),
        "power_meter_gain_db": rng.uniform(-2, 2),
        "lockin_gain": rng.uniform(0.9, 1.1),
        "lockin_phase_deg": rng.uniform(-180, 180),
    }
