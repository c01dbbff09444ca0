"""Readings to bring the modulator's LO and image to −70 dB: closed form against Nelder-Mead."""

import cmath
import math

import numpy as np
from scipy.optimize import minimize

from benchmarks.report import main, pooled
from benchmarks.running import over_seeds, stay_on_loopback

TARGET_DB, GIVE_UP = -70.0, 500
NULL_STEPS = ("null", "range", "turn", "channel", "wanted", "image", "leakage")
LEVEL_V, TONE_HZ = 0.316, 1225.0


class ReachedError(Exception):
    pass


def drive(lab, bias_i, bias_q, psi, epsilon):
    """Ask for one sideband. Returns the true LO and image against it, in dB."""
    from ampm_bluesky.ioc_sim.circuit.rf import RfPath

    i, q = complex(1, -math.tan(psi)), -1j / ((1 + epsilon) * math.cos(psi))
    lab.state.settings["path"]["route"], lab.state.settings["injection"]["route"] = "off", "on"
    lab.state.settings["audio"] |= {
        "output": "on",
        "frequency": TONE_HZ,
        "amplitude_i": LEVEL_V * abs(i),
        "amplitude_q": LEVEL_V * abs(q),
        "phase_q": cmath.phase(q / i),
        "offset_i": bias_i,
        "offset_q": bias_q,
    }
    path = RfPath(lab.state)
    lines = path.grid.envelope_lines(path.envelope())
    return [20 * math.log10(abs(lines.at(hz) / lines.at(TONE_HZ))) for hz in (0, -TONE_HZ)]


def nelder_mead(lab, line, step):
    """Readings until it first tries a good point. It is spared knowing when to stop."""
    analyzer, count = lab.served["analyzer"], 0
    analyzer.set("frequency", 100e6 - line * TONE_HZ)

    def reading(pair):
        nonlocal count
        count += 1
        if drive(lab, *((0, 0, *pair) if line else (*pair, 0, 0)))[line] <= TARGET_DB:
            raise ReachedError
        analyzer.trigger()
        return analyzer.readings["power"]

    options = {"initial_simplex": step * np.array([[0, 0], [1, 0], [0, 1]]), "maxfev": GIVE_UP}
    try:
        minimize(reading, [0, 0], method="Nelder-Mead", options=options | {"xatol": 0, "fatol": 0})
    except ReachedError:
        return count
    return GIVE_UP


def trial(seed):
    from ampm_bluesky import plans
    from tests import truth
    from tests.direct import Lab

    lab = Lab(seed, **truth.random_bench(np.random.default_rng(seed)))
    lab.run(plans.calibrate_detector(lab.bench))
    found = lab.run(plans.calibrate_modulator(lab.bench))
    values = (q.value for q in (found.bias_i, found.bias_q, found.psi, found.epsilon))
    levels = drive(lab, *values)
    # The survey of harmonics and switches, and the pick-up, have no part in the null.
    steps = [doc["data"].get("step") for name, doc in lab.documents if name == "event"]
    ours = sum(step in NULL_STEPS for step in steps[steps.index("null") :])
    peer = nelder_mead(lab, 0, 0.09) + nelder_mead(lab, 1, 0.1)
    return (*levels, ours, found.run.readings, peer)


def measure(count=40):
    return over_seeds(trial, count)


def tables(trials):
    leakage, image, ours, stage, peer = np.transpose(trials)
    return {
        f"{len(trials)} careful benches": [
            pooled("Highest true LO leakage", "dB", leakage, np.max, "at most −70"),
            pooled("Highest true image", "dB", image, np.max, "at most −70"),
            pooled("Most readings for the nulls and their checks", "", ours, np.max, "at most 40"),
            pooled("Most readings for the whole stage", "", stage, np.max),
            pooled("Median readings of Nelder-Mead", "", peer, np.median),
        ]
    }


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
