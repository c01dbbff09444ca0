"""Does the 95 % interval hold the truth, on benches drawn from the budget's own distributions?"""

import numpy as np

from benchmarks.report import count_option, over_seeds, stay_on_loopback, verdict


def trial(seed):
    from ampm_bluesky import plans
    from tests import truth
    from tests.direct import Lab

    rng = np.random.default_rng([3, seed])
    lab = Lab(seed, **truth.random_bench(rng), errors=truth.budget_errors(rng))
    errors = truth.errors(lab.config, lab.run(plans.calibrate(lab.bench)))
    return {name: (error / q.u, abs(error) <= q.expanded) for name, (error, q) in errors.items()}


def main():
    trials = over_seeds(trial, count_option(__doc__, 400))
    print(f"{len(trials)} benches")
    for name in trials[0]:
        scores, held = np.array([each[name] for each in trials]).T
        rms = np.sqrt(np.mean(scores**2))
        figure = f"holds {held.mean():.1%}, rms of error/u {rms:.2f}"
        verdict(name, figure, "92 %, 0.6 to 1.15", held.mean() >= 0.92 and 0.6 <= rms <= 1.15)


if __name__ == "__main__":
    stay_on_loopback()
    main()
