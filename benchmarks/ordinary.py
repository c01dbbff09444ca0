"""Calibrations of benches drawn around each preset, with parts as data sheets give them."""

import functools
import logging

import numpy as np

from benchmarks.report import column, main, percent, pooled, rms, worst
from benchmarks.running import over_seeds, stay_on_loopback

PRESETS = ("ordinary", "careful", "careless")
RESULTS = {
    "detector psi": "the detector's ψ",
    "detector epsilon": "the detector's ε",
    "detector theta": "the detector's θ",
    "modulator psi": "the modulator's ψ",
    "modulator epsilon": "the modulator's ε",
    "modulator theta": "the modulator's θ",
    "phi_rms": "φ_rms",
    "alpha_rms": "α_rms",
    "phi_rms, power_ratio": "φ_rms by the power ratio",
    "k_phi": "k_φ",
    "k_alpha": "k_α",
    "am_rejection": "the AM rejection",
}


def trial(preset, stated, seed):
    """The refusal's text, or the figures of the calibration."""
    from ampm_bluesky import MeasurementError, plans
    from ampm_bluesky.analysis import Settings
    from tests import benches, truth
    from tests.direct import Lab

    logging.getLogger("bluesky").addHandler(logging.NullHandler())
    lab = Lab(seed, **benches.draw(np.random.default_rng([PRESETS.index(preset), seed]), preset))
    if stated:
        lab.bench.settings.put(Settings(**benches.stated(lab.config)))
    try:
        found = lab.run(plans.calibrate(lab.bench))
    except MeasurementError as error:
        return str(error)
    k_phi, summary = found["system"].k_phi, found.to_json()
    errors = truth.errors(lab.config, found)
    alpha, phi = truth.true_phasors(lab.config, found, 0, 1)
    return {
        "scores": {name: error / q.u for name, (error, q) in errors.items()},
        "held": {name: abs(error) <= q.expanded for name, (error, q) in errors.items()},
        "U": truth.db(1 + k_phi.expanded / k_phi.value),
        "error": abs(truth.db(1 - errors["k_phi"][0] / k_phi.value)),
        "assumed": k_phi.assumed_share,
        "impurity": truth.db(alpha / phi),
        "warnings": [str(each) for each in found.warnings],
        "readings": summary["readings"],
        "bench_time": summary["bench_time"],
    }


def completed(trials):
    return [each for each in trials if isinstance(each, dict)]


def largest_score(trial):
    """Of any result, warned of or not. A method that is only the check counts too."""
    return worst(np.hstack(list(trial["scores"].values())))


def print_failures(label, trials):
    for seed, each in enumerate(trials):
        if isinstance(each, str):
            print(f"{label} seed {seed}, refused: {each}")
        elif largest_score(each) > 4:
            far = {
                name: round(float(worst(s)), 1)
                for name, s in each["scores"].items()
                if worst(s) > 4
            }
            print(f"{label} seed {seed}, beyond 4 u: {far}")


def soundness(trials):
    """Whether the calibrations end, and whether their errors are within what they state."""
    done = completed(trials)
    complete, scores = [isinstance(each, dict) for each in trials], list(map(largest_score, done))
    held = {
        name: [each["held"][name] for each in done] for name in RESULTS if name in done[0]["held"]
    }
    least = min(held, key=lambda name: sum(held[name]))
    return [
        pooled("Calibrations that complete", "%", complete, percent, "at least 95"),
        pooled(
            "Calibrations with any result beyond 4 u",
            "%",
            ~np.less_equal(scores, 4),
            percent,
            "at most 2",
        ),
        pooled(
            "Calibrations with a warning", "%", [bool(each["warnings"]) for each in done], percent
        ),
        pooled("Worst error over u of any result", "", scores, worst),
        pooled(
            f"Errors within U, for the result with the fewest ({RESULTS[least]})",
            "%",
            held[least],
            percent,
        ),
    ]


def score_figures(done):
    scores = column(done, "scores")
    return [
        pooled(f"Rms of error over u of {label}", "", column(scores, name), rms)
        for name, label in RESULTS.items()
        if name in scores[0]
    ]


def figures(trials, expanded_target):
    done = completed(trials)
    assumed = np.multiply(100, column(done, "assumed"))
    return [
        *soundness(trials),
        pooled("Median U(k_φ)", "dB", column(done, "U"), np.median, expanded_target),
        pooled("Median share of its variance that is assumed", "%", assumed, np.median),
        pooled("Median error of k_φ", "dB", column(done, "error"), np.median),
        pooled("Worst error of k_φ", "dB", column(done, "error"), worst),
        pooled("Median true AM in the pure PM", "dB", column(done, "impurity"), np.median),
        pooled("Most readings", "", column(done, "readings"), np.max, "at most 200"),
        pooled("Longest bench time", "s", column(done, "bench_time"), np.max, "at most 240"),
        *score_figures(done),
    ]


def measure(count=200):
    fewer = max(count // 4, 1)
    ordinary, careful, careless = (
        over_seeds(functools.partial(trial, preset, preset == "careful"), benches)
        for preset, benches in zip(PRESETS, (count, fewer, fewer), strict=True)
    )
    print_failures("ordinary", ordinary)
    print_failures("careful", careful)
    return ordinary, careful, careless


def tables(found):
    ordinary, careful, careless = found
    named = [isinstance(each, str) and "harmonics" in each for each in careless]
    right = [isinstance(each, dict) and largest_score(each) <= 4 for each in careless]
    return {
        f"{len(ordinary)} ordinary benches, default settings": figures(ordinary, "at most 0.2"),
        f"{len(careful)} careful benches, figures stated": figures(careful, "at most 0.03"),
        f"{len(careless)} careless benches, default settings": [
            pooled("Refused for their harmonics", "%", named, percent),
            pooled(
                "Refused so, or within 4 u",
                "%",
                np.logical_or(named, right),
                percent,
                "at least 100",
            ),
        ],
    }


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
