"""Errors against the simulator's truth, over random benches with |ψ| ≤ 10°, |ε| ≤ 0.2, any θ."""

import numpy as np

from benchmarks.report import count_option, over_seeds, stay_on_loopback, verdict

UNCALIBRATED = {"power_meter_gain_db": 2.0, "lockin_gain": 0.9, "lockin_phase_deg": 20.0}
CASES = ("both methods", "power ratio alone", "probe tone, 0.3 dB errors")


def trial(seed):
    from ampm_bluesky import plans
    from tests import truth
    from tests.direct import Lab

    rng, case = np.random.default_rng(seed), seed % 3
    wrong = {name: rng.uniform(-0.3, 0.3) * (case == 2) for name in truth.NO_DEPTH_ERRORS}
    lab = Lab(seed, **truth.random_bench(rng), errors=wrong | (UNCALIBRATED if seed % 2 else {}))
    method = "power-ratio" if case == 1 else "both"
    found = lab.run(plans.calibrate(lab.bench, depth_method=method, phase_shifter=seed % 5 == 0))
    errors = truth.errors(lab.config, found)
    figures = {name: abs(error) for name, (error, _) in errors.items()}
    for name in ("k_phi", "k_alpha"):
        figures[name] = abs(truth.db(1 + errors[name][0] / errors[name][1].value))
    am, pm = (truth.true_modulation(lab.config, found, *xy) for xy in ((1, 0), (0, 1)))
    figures["residual"] = max(truth.db(am[1] / am[0]), truth.db(pm[0] / pm[1]))
    figures["u"] = truth.db(1 + found.depth.phi_rms.u / found.depth.phi_rms.value)
    return figures | {key: found.to_json()[key] for key in ("readings", "bench_time")}


def main():
    trials = over_seeds(trial, count_option(__doc__, 90))

    def worst(label, names, limit, unit, among=trials):
        figure = max(each[name] for each in among for name in names)
        verdict(f"{label}, worst", f"{figure:.3g} {unit}", f"{limit:g}", figure <= limit)

    print(f"{len(trials)} benches, half with a wrong power meter and lock-in")
    for name, limit, unit in (("psi", 2e-4, "rad"), ("epsilon", 2e-4, ""), ("theta", 1e-3, "rad")):
        worst(name, (f"detector {name}", f"modulator {name}"), limit, unit)
    for case, label in enumerate(CASES):
        limit = 0.02 if case == 2 else 0.01
        worst(f"k_phi and k_alpha, {label}", ("k_phi", "k_alpha"), limit, "dB", trials[case::3])
    worst("u of the probe-tone depth", ("u",), 0.02, "dB", trials[::3])
    worst("AM rejection", ("am_rejection",), 0.3, "dB")
    worst("true AM in the PM, and PM in the AM", ("residual",), -70, "dB")
    worst("readings", ("readings",), 150, "")
    worst("bench time", ("bench_time",), 180, "s")


if __name__ == "__main__":
    stay_on_loopback()
    main()
