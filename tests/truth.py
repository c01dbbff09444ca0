"""What a calibration should find, from the simulator's own signals, and random benches to try."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.ioc_sim.circuit.baseband import baseband
from ampm_bluesky.ioc_sim.circuit.rf import RfPath, pump_angles
from ampm_bluesky.ioc_sim.faults import Faults
from ampm_bluesky.ioc_sim.state import BenchState

NO_DEPTH_ERRORS = {"attenuator_db": 0, "rf_path_db": 0, "power_ratio_db": 0}
ANGLES = ("psi", "theta")


def db(ratio):
    return 20 * math.log10(abs(ratio))


class Drift(NamedTuple):
    """How far the faults have moved the bench from its configuration."""

    carrier_db: float = 0.0
    theta_deg: float = 0.0
    modulator_loss_db: float = 0.0


NO_DRIFT = Drift()


class Witness:
    """Subscribes itself to a Lab, and notes the drift at the middle of each stage."""

    def __init__(self, lab):
        self._state, self._notes, self._middles = lab.state, [], {}
        lab.subscribers.append(self)

    def __call__(self, name, doc):
        state, faults = self._state, self._state.injected
        if name == "start":
            self._notes = []
        rates = faults.carrier_drift_db_per_s, faults.theta_drift_deg_per_s
        loss_db = faults.modulator_loss_db * state.struck
        self._notes.append((state.clock.now(), *map(state.drift, rates), loss_db))
        if name == "stop":
            time, carrier, theta, loss = np.array(self._notes).T
            middle = (time[0] + time[-1]) / 2
            ramps = (float(np.interp(middle, time, ramp)) for ramp in (carrier, theta))
            step = float(loss[np.searchsorted(time, middle)])
            self._middles[doc["run_start"]] = Drift(*ramps, step)

    def during(self, run):
        """The drift for a result's `run`, or none for a run that it did not see."""
        return self._middles.get(run.uid, NO_DRIFT)


def _at_rest(config, run, drift):
    """On the carrier and tone of `run`: path through, relays at their mean, and the injection
    off if it has a switch.
    """
    theta_deg = config.modulator.theta_deg + drift.theta_deg
    moved = {
        "modulator": config.modulator.model_copy(update={"theta_deg": theta_deg}),
        "faults": Faults(modulator_loss_db=drift.modulator_loss_db),
    }
    state = BenchState(config.model_copy(update=moved), 0)
    power = run.carrier_power + drift.carrier_db
    state.settings["carrier"] |= {"frequency": run.carrier_frequency, "power": power}
    state.settings["audio"]["frequency"] = run.tone_frequency
    return state


def _drive(state, drives, lead, bias):
    state.settings["injection"]["route"] = "on"
    state.settings["audio"] |= {
        "output": "on",
        "amplitude_i": drives[0],
        "amplitude_q": drives[1],
        "phase_q": state.config.audio.settable_phase(lead),
        "offset_i": bias[0],
        "offset_q": bias[1],
    }


def _driven(config, calibration, drives, lead, drift):
    """The bench with the injection on, and these peak drives on top of the bias."""
    state = _at_rest(config, calibration["modulator"].run, drift)
    _drive(state, drives, lead, CorrectedModulator(calibration).bias)
    return RfPath(state)


def _alpha_and_phi(path):
    envelope = path.envelope()
    carrier = envelope / envelope.mean()
    return tuple(
        path.grid.real_lines(part).at(path.tone_hz) / math.sqrt(2)
        for part in (np.abs(carrier), np.angle(carrier))
    )


def true_phasors(config, calibration, x, y, drift=NO_DRIFT):
    """The complex rms α and φ at the tone, against the sync, when (x, y) is asked for."""
    frame, tone = CorrectedModulator(calibration), calibration["modulator"].run.tone_frequency
    lead = frame.lead(tone) if hasattr(frame, "lead") else 0.0
    drives = frame.drive(x * frame.working, y * frame.working)
    path = _driven(config, calibration, drives, lead, drift)
    return _alpha_and_phi(path)


def present_phasors(state):
    """The complex rms α and φ that a bench's drives give now, against the sync."""
    return _alpha_and_phi(RfPath(state))


def driven_phasors(config, frequency, drive_i, drive_q, phase_q=0.0, bias=(0.0, 0.0)):
    """The same for these settings of the audio source, on the carrier of power-on."""
    state = BenchState(config.model_copy(update={"faults": Faults()}), 0)
    _drive(state, (drive_i, drive_q), phase_q, bias)
    state.settings["audio"]["frequency"] = frequency
    return present_phasors(state)


def lo_leakage_dbc(config):
    """What the modulator adds to the carrier with no drive and no bias."""
    balanced = config.modulator.model_copy(update={"imbalance_i_a": 0.0, "imbalance_q_a": 0.0})
    with_it, without = (
        RfPath(BenchState(each, 0)).envelope().mean()
        for each in (config, config.model_copy(update={"modulator": balanced}))
    )
    return db(with_it / without - 1)


def true_modulation(config, calibration, x, y, drift=NO_DRIFT):
    """The parts of `true_phasors` that are in step with the sync."""
    return tuple(phasor.real for phasor in true_phasors(config, calibration, x, y, drift))


def true_modulator(config, calibration, drift=NO_DRIFT):
    """ψ, ε and θ at f₀, from what each arm alone adds to the carrier at the working drive."""
    working, arms = CorrectedModulator(calibration).working, []
    for drives in ((working, 0.0), (0.0, working)):
        path = _driven(config, calibration, drives, 0.0, drift)
        lines, tone = path.grid.envelope_lines(path.envelope()), path.tone_hz
        upper, lower = lines.at(tone) / lines.at(0), lines.at(-tone) / lines.at(0)
        # An audio delay turns the two sidebands opposite ways, and so leaves their product.
        arms.append((upper + lower) * cmath.sqrt(upper * lower / (upper + lower) ** 2))
    ratio = arms[1] / (1j * arms[0])
    return {"psi": cmath.phase(ratio), "epsilon": abs(ratio) - 1, "theta": cmath.phase(arms[0])}


def true_detector(config, calibration, drift=NO_DRIFT):
    """The device's own ψ and ε, and its θ against the carrier with the injection on."""
    path = _driven(config, calibration, (0.0, 0.0), 0.0, drift)
    psi, theta = pump_angles(config.detector, path.carrier_hz)
    theta -= cmath.phase(path.envelope().mean())
    return {"psi": psi, "epsilon": config.detector.epsilon, "theta": theta}


def _system_gain(state, port, source, frequency):
    """In the digitizer's own units, with the PM output on channel A and the AM output on B."""
    config, signal = state.config, baseband(RfPath(state), port)
    volts = signal.noise[source][0] * signal.response(frequency)
    channel = config.card.response(int(port == "system_am"), frequency)
    return abs(volts * channel) * config.errors.digitizer_gain


def true_k_phi(config, frequency, run=None, drift=NO_DRIFT):
    """At one frequency or an array of them, on the carrier of `run` or else of power-on."""
    healthy = config.model_copy(update={"faults": Faults()})
    state = BenchState(healthy, 0) if run is None else _at_rest(config, run, drift)
    return _system_gain(state, "system_pm", "dut_pm", frequency)


def true_system(config, system, drift=NO_DRIFT):
    """The response to a DUT's own φ and α, as when noise is measured."""
    state = _at_rest(config, system.run, drift)

    def gain(port, source):
        return float(_system_gain(state, port, source, system.frequency))

    k_phi, leak = gain("system_pm", "dut_pm"), gain("system_pm", "dut_am")
    return {
        "k_phi": k_phi,
        "k_alpha": gain("system_am", "dut_am"),
        "am_rejection": db(k_phi / max(leak, 1e-12)),
    }


def errors(config, calibration, witness=None):
    """For each headline result: (found − true, the quantity found).

    With a `Witness`, the truth is that at the middle of the result's own stage.
    """

    def drift(result):
        return NO_DRIFT if witness is None else witness.during(result.run)

    def depth(result, axis):
        return abs(true_phasors(config, calibration, 1 - axis, axis, drift(result))[axis])

    found = {}
    for device, phase, truth in (
        ("detector", "detector_phase", true_detector),
        ("modulator", "pump_phase", true_modulator),
    ):
        if device not in calibration:
            continue
        for name, stage in (("psi", device), ("epsilon", device), ("theta", phase)):
            result = calibration[stage]
            true = truth(config, calibration, drift(result))[name]
            found[f"{device} {name}"] = (true, getattr(result, name))
    found["phi_rms"] = (depth(calibration.depth, 1), calibration.depth.phi_rms)
    found["alpha_rms"] = (depth(calibration.depth, 0), calibration.depth.alpha_rms)
    for method in ("power_ratio", "probe_tone", "heterodyne"):
        if method in calibration:
            result = calibration[method]
            found[f"phi_rms, {method}"] = (depth(result, 1), result.phi_rms)
    system = calibration["system"]
    for name, true in true_system(config, system, drift(system)).items():
        found[name] = (true, getattr(system, name))
    # Without the I-Q detector, nothing tells a drive from its negative.
    turn = math.tau if "detector" in calibration else math.pi
    return {
        name: (math.remainder(q.value - true, turn if name.endswith(ANGLES) else 1e9), q)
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
