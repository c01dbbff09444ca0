"""Errors on careful benches with |ψ| ≤ 10°, |ε| ≤ 0.2 and any θ, against the simulator's truth."""

import numpy as np

from benchmarks.report import column, main, pooled, worst
from benchmarks.running import over_seeds, stay_on_loopback

UNCALIBRATED = {"power_meter_gain_db": 2.0, "lockin_gain": 0.9, "lockin_phase_deg": 20.0}


def trial(seed):
    from ampm_bluesky import plans
    from tests import truth
    from tests.direct import Lab

    rng, case = np.random.default_rng(seed), seed % 2
    wrong = truth.NO_DEPTH_ERRORS | (UNCALIBRATED if seed % 4 > 1 else {})
    lab = Lab(seed, **truth.random_bench(rng), errors=wrong)
    method = "power-ratio" if case else "probe-tone"
    found = lab.run(plans.calibrate(lab.bench, depth_method=method, phase_shifter=seed % 5 == 0))
    errors = truth.errors(lab.config, found)
    figures = {name: abs(error) for name, (error, _) in errors.items()}
    for name in ("k_phi", "k_alpha"):
        figures[name] = abs(truth.db(1 + errors[name][0] / errors[name][1].value))
    am, pm = (truth.true_phasors(lab.config, found, *xy) for xy in ((1, 0), (0, 1)))
    figures["residual"] = max(truth.db(am[1] / am[0]), truth.db(pm[0] / pm[1]))
    return figures


def estimator_figures(trials):
    """The worst errors of the detector's and the modulator's three parameters."""

    def millionths(name):
        return [1e6 * max(each[f"detector {name}"], each[f"modulator {name}"]) for each in trials]

    return [
        pooled("Worst error of ψ", "µrad", millionths("psi"), worst, "at most 200"),
        pooled("Worst error of ε", "10⁻⁶", millionths("epsilon"), worst, "at most 200"),
        pooled("Worst error of θ", "µrad", millionths("theta"), worst, "at most 1000"),
        pooled(
            "Worst error of the AM rejection",
            "dB",
            column(trials, "am_rejection"),
            worst,
            "at most 0.3",
        ),
    ]


def measure(count=60):
    return over_seeds(trial, count)


def tables(trials):
    gains = [(each["k_phi"], each["k_alpha"]) for each in trials]
    gain, impurity = (
        "Worst error of k_φ and k_α, by the",
        "Most AM in the pure PM, or PM in the pure AM",
    )
    figures = [
        *estimator_figures(trials),
        pooled(f"{gain} probe tone", "dB", gains[0::2], worst, "at most 0.01"),
        pooled(f"{gain} power ratio", "dB", gains[1::2], worst, "at most 0.01"),
        pooled(impurity, "dB", column(trials, "residual"), np.max, "at most −70"),
    ]
    return {f"{len(trials)} careful benches": figures}


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
