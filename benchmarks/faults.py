"""Calibrations with a random fault at a random moment, and as many healthy ones."""

import collections
import math

import numpy as np

from benchmarks.report import count_option, over_seeds, stay_on_loopback, verdict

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
        {"carrier_drift_db_per_s": sign * size(1e-4, 1e-2)},
        {"theta_drift_deg_per_s": sign * size(1e-3, 1e-1)},
        {"mains_on_tone_v": size(1e-7, 1e-4)},
        {one(("rounded", "clamped")): one(SOURCES)},
        {one(("stuck", "stuck_unseen")): one(SWITCHES)},
        {"reset": one((*SOURCES, *SWITCHES, "lockin", "digitizer", "analyzer"))},
    ]
    return faults[rng.integers(len(faults))] | {"after_readings": int(rng.integers(0, 130))}


def outcome(seed, faulty):
    from ampm_bluesky import MeasurementError, plans
    from tests import truth
    from tests.direct import Lab

    rng = np.random.default_rng([6, seed, faulty])
    fault = random_fault(rng) if faulty else {}
    lab = Lab(seed, **truth.random_bench(rng), errors=truth.budget_errors(rng), faults=fault)
    try:
        calibration = lab.run(plans.calibrate(lab.bench))
    except MeasurementError as error:
        return "failed", f"{fault} {error}"
    if warnings := [warning for run in calibration.runs for warning in run.warnings]:
        return "warned", f"{fault} {warnings}"
    errors = truth.errors(lab.config, calibration)
    # A method that is not in force may be off: the comparison of the two is what warns of it.
    wrong = {
        n: round(e / q.u, 1) for n, (e, q) in errors.items() if abs(e) > 4 * q.u and "," not in n
    }
    return ("SILENTLY WRONG", f"{fault} {wrong}") if wrong else ("right", str(fault))


def faulty(seed):
    return outcome(seed, True)


def healthy(seed):
    return outcome(seed, False)


def main():
    count = count_option(__doc__, 200)
    for trial, unwanted, name, limit in (
        (faulty, ("SILENTLY WRONG",), "silently wrong results", 0),
        (healthy, ("failed", "warned"), "false alarms", 2),
    ):
        outcomes = over_seeds(trial, count)
        print(f"{count} {trial.__name__}:", dict(collections.Counter(kind for kind, _ in outcomes)))
        bad = [f"  seed {i}: {text}" for i, (kind, text) in enumerate(outcomes) if kind in unwanted]
        print(*bad, sep="\n", end="\n" * bool(bad))
        verdict(name, len(bad), limit, len(bad) <= limit)


if __name__ == "__main__":
    stay_on_loopback()
    main()
