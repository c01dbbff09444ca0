"""Calibrations with a random fault at a random moment, and healthy ones."""

import collections
import logging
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
        {"carrier_drift_db_per_s": sign * size(1e-5, 1e-2)},
        {"theta_drift_deg_per_s": sign * size(1e-4, 1e-1)},
        {"modulator_loss_db": sign * size(1e-2, 1)},
        {"mains_on_tone_v": size(1e-7, 1e-4)},
        {one(("rounded", "clamped")): one(SOURCES)},
        {one(("stuck", "stuck_unseen")): one(SWITCHES)},
        {"reset": one((*SOURCES, *SWITCHES, "lockin", "digitizer", "analyzer"))},
    ]
    return faults[rng.integers(len(faults))] | {"after_readings": int(rng.integers(0, 185))}


def outcome(seed, faulty):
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
        return "failed", f"{fault} {error}"
    errors = truth.errors(lab.config, calibration, witness)
    # A method that is not in force may be off: the comparison of the two is what warns of it.
    wrong = {
        n: round(e / q.u, 1) for n, (e, q) in errors.items() if abs(e) > 4 * q.u and "," not in n
    }
    if wrong:
        return "WRONG", f"{fault} {wrong} {calibration.warnings}"
    return "warned" if calibration.warnings else "right", f"{fault} {calibration.warnings}"


def faulty(seed):
    return outcome(seed, True)


def healthy(seed):
    return outcome(seed, False)


def main():
    most = count_option(__doc__, 200)
    for trial, count, unwanted, name, limit in (
        (faulty, most, ("WRONG",), "results beyond 4 u, warned or not", 0),
        (healthy, most // 2, ("failed", "warned", "WRONG"), "false alarms", 1),
    ):
        outcomes = over_seeds(trial, count)
        print(f"{count} {trial.__name__}:", dict(collections.Counter(kind for kind, _ in outcomes)))
        bad = [f"  seed {i}: {text}" for i, (kind, text) in enumerate(outcomes) if kind in unwanted]
        print(*bad, sep="\n", end="\n" * bool(bad))
        verdict(name, len(bad), limit, len(bad) <= limit)


if __name__ == "__main__":
    stay_on_loopback()
    main()
