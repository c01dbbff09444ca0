"""Errors on careful benches with |ψ| ≤ 10°, |ε| ≤ 0.2 and any θ, against the simulator's truth."""

import numpy as np

from benchmarks.report import count_option, over_seeds, stay_on_loopback, verdict

UNCALIBRATED = {"power_meter_gain_db": 2.0, "lockin_gain": 0.9, "lockin_phase_deg": 20.0}
CASES = ("probe tone", "power ratio with a true attenuator, RF path and ratio")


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


def main():
    trials = over_seeds(trial, count_option(__doc__, 60))

    def worst(label, names, limit, unit, among=trials):
        figure = max(each[name] for each in among for name in names)
        verdict(f"{label}, worst", f"{figure:.3g} {unit}", f"{limit:g}", figure <= limit)

    print(f"{len(trials)} benches, half with a wrong power meter and lock-in")
    for name, limit, unit in (("psi", 2e-4, "rad"), ("epsilon", 2e-4, ""), ("theta", 1e-3, "rad")):
        worst(name, (f"detector {name}", f"modulator {name}"), limit, unit)
    for case, label in enumerate(CASES):
        worst(f"k_phi and k_alpha, {label}", ("k_phi", "k_alpha"), 0.01, "dB", trials[case::2])
    worst("AM rejection", ("am_rejection",), 0.3, "dB")
    worst("true AM in the PM, and PM in the AM", ("residual",), -70, "dB")


if __name__ == "__main__":
    stay_on_loopback()
    main()
