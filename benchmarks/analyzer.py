"""A simulated analyzer's hidden ripple of ±1 dB, recovered on random benches."""

import numpy as np

from benchmarks.report import count_option, over_seeds, stay_on_loopback, verdict


def trial(seed):
    from ampm_bluesky import plans
    from ampm_bluesky.analysis.offline.corrected_trace import correction_at
    from tests import truth
    from tests.direct import Lab

    lab = Lab(seed, **truth.random_bench(np.random.default_rng(seed)))
    lab.run(plans.calibrate(lab.bench))
    result, analyzer = lab.run(plans.calibrate_analyzer(lab.bench)), lab.config.noise_analyzer
    between = np.geomspace(10, 1e5, 400)
    interpolated = correction_at(result, between)[0] + [analyzer.error_db(f) for f in between]
    return (
        max(abs(p.correction.value + analyzer.error_db(p.offset)) for p in result.points),
        np.abs(interpolated).max(),
        max(abs(truth.db(p.leakage.value) + analyzer.am_rejection_db) for p in result.points),
    )


def main():
    trials = over_seeds(trial, count_option(__doc__, 20))
    print(f"{len(trials)} benches, at the default offsets")
    names = ("ripple at the offsets", "ripple between them", "AM-to-PM leakage")
    for name, worst, limit in zip(names, np.max(trials, axis=0), (0.05, 0.05, 0.3), strict=True):
        verdict(f"{name}, worst", f"{worst:.3f} dB", f"{limit:g}", worst <= limit)


if __name__ == "__main__":
    stay_on_loopback()
    main()
