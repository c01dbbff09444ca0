"""Calibrations with a random fault at a random moment, and healthy ones."""

import functools
import logging
import math

import numpy as np

from benchmarks.report import main, percent, pooled
from benchmarks.running import over_seeds, stay_on_loopback

METERS = ("lockin", "voltmeter", "power_meter", "analyzer", "digitizer")
SWITCHES = ("path", "injection", "preamp", "selector", "reference", "selector_a", "selector_b")
SOURCES = ("audio", "synthesizer")
CABLES = ("detector_i", "detector_q", "power_detector", "system_pm", "system_am", "modulator")
CABLES += ("synthesizer", "power_meter", "analyzer", "audio_i", "audio_q")


def random_fault(rng):
    def size(low, high):
        return float(math.exp(rng.uniform(math.log(low), math.log(high))))

    def one(names):
        return str(rng.choice(names))

    sign = float(rng.choice([-1, 1]))
    flags = ("swap_iq", "sideband_below", "carrier_lost", "lockin_overload", "lockin_unlock")
    faults = [
        {"cable_off": one(CABLES)},
        {one(flags): True},
        {one(("nan", "overflow")): one(METERS)},
        {"frozen": one(METERS)},
        {"outlier": one(METERS), "outlier_size": sign * size(1e-3, 0.5)},
        {"range_glitch": sign * size(1e-3, 0.5)},
        {"carrier_drift_db_per_s": sign * size(1e-5, 1e-2)},
        {"theta_drift_deg_per_s": sign * size(1e-4, 1e-1)},
        {"modulator_loss_db": sign * size(1e-2, 1)},
        {"mains_on_tone_v": size(1e-7, 1e-4)},
        {one(("rounded", "clamped")): one(SOURCES)},
        {one(("stuck", "stuck_unseen")): one(SWITCHES)},
        {"reset": one((*SOURCES, *SWITCHES, "lockin", "digitizer", "analyzer"))},
    ]
    return faults[rng.integers(len(faults))] | {"after_readings": int(rng.integers(0, 185))}


def outcome(faulty, seed):
    """Even seeds are careful benches with their figures stated, where small faults matter most."""
    from ampm_bluesky import MeasurementError, plans
    from ampm_bluesky.analysis import Settings
    from tests import benches, truth
    from tests.direct import Lab

    logging.getLogger("bluesky").addHandler(logging.NullHandler())  # refusals are expected
    rng = np.random.default_rng([6, seed, faulty])
    fault = random_fault(rng) if faulty else {}
    lab = Lab(seed, **benches.draw(rng, "ordinary" if seed % 2 else "careful"), faults=fault)
    if seed % 2 == 0:
        lab.bench.settings.put(Settings(**benches.stated(lab.config)))
    witness = truth.Witness(lab)
    try:
        calibration = lab.run(plans.calibrate(lab.bench))
    except MeasurementError as error:
        return "refused", f"{fault} {error}"
    errors = truth.errors(lab.config, calibration, witness)
    wrong = {name: round(e / q.u, 1) for name, (e, q) in errors.items() if abs(e) > 4 * q.u}
    if wrong:
        # The depth in force is "phi_rms" itself, and each method's own is "phi_rms, METHOD".
        only_the_check = all(name.startswith("phi_rms, ") for name in wrong)
        return (
            "wrong check" if only_the_check else "wrong",
            f"{fault} {wrong} {calibration.warnings}",
        )
    return "warned" if calibration.warnings else "right", f"{fault} {calibration.warnings}"


def measure(count=200):
    faulty = over_seeds(functools.partial(outcome, True), count)
    healthy = over_seeds(functools.partial(outcome, False), max(count // 2, 1))
    for name, trials, expected in (
        ("faulty", faulty, ("right", "warned", "refused")),
        ("healthy", healthy, ("right",)),
    ):
        for seed, (kind, text) in enumerate(trials):
            if kind not in expected:
                print(f"{name} seed {seed}, {kind}: {text}")
    return faulty, healthy


def tables(found):
    faulty, healthy = (np.array([kind for kind, _ in trials]) for trials in found)
    rows = (
        ("Right, with no warning", "right", ""),
        ("Right, with a warning", "warned", ""),
        ("Refused", "refused", ""),
        ("A result in force is beyond 4 u", "wrong", "at most 0"),
        ("Only the depth that serves as a check is beyond 4 u", "wrong check", "at most 0"),
    )
    alarms = healthy != "right"
    return {
        f"{len(faulty)} calibrations with a fault": [
            pooled(name, "", faulty == kind, np.sum, target) for name, kind, target in rows
        ],
        f"{len(healthy)} calibrations with no fault": [
            pooled("Refused, warned of, or beyond 4 u", "%", alarms, percent, "at most 1")
        ],
    }


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
