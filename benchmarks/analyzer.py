"""A simulated analyzer's hidden ripple of ±1 dB, recovered on random benches."""

import numpy as np

from benchmarks.report import column, main, pooled, worst
from benchmarks.running import over_seeds, stay_on_loopback

SHORTEST, LONGEST = 1.0, 4.0  # periods of the ripple, in decades of offset


def trial(seed):
    """Every fifth bench has the shortest period, so that each run has it."""
    from ampm_bluesky import plans
    from ampm_bluesky.analysis.offline.corrected_trace import correction_at
    from tests import truth
    from tests.direct import Lab

    rng = np.random.default_rng(seed)
    bench = truth.random_bench(rng)
    period = SHORTEST * (LONGEST / SHORTEST) ** rng.uniform() if seed % 5 else SHORTEST
    lab = Lab(seed, **bench, noise_analyzer={"ripple_decades": period})
    lab.run(plans.calibrate(lab.bench))
    result, analyzer = lab.run(plans.calibrate_analyzer(lab.bench)), lab.config.noise_analyzer
    offsets = np.geomspace(10, 1e5, 400)
    correction, u = correction_at(result, offsets)
    between = correction + [analyzer.error_db(f) for f in offsets]
    return {
        "period": period,
        "at": [p.correction.value + analyzer.error_db(p.offset) for p in result.points],
        "between": between,
        "scores": between / u,
        "leakage": [truth.db(p.leakage.value) + analyzer.am_rejection_db for p in result.points],
    }


def measure(count=20):
    return over_seeds(trial, count)


def tables(trials):
    slow = [each for each in trials if each["period"] >= 2]
    rows = (
        ("Worst error at the calibrated offsets", "dB", trials, "at", "at most 0.05"),
        ("Worst error between the offsets", "dB", trials, "between", "at most 0.05"),
        (
            "Worst error between them, for periods over two decades",
            "dB",
            slow,
            "between",
            "at most 0.05",
        ),
        ("Worst error between them, over its u", "", trials, "scores", "at most 4"),
        ("Worst error of the AM-to-PM leakage", "dB", trials, "leakage", "at most 0.3"),
    )
    return {
        f"{len(trials)} careful benches": [
            pooled(name, unit, column(among, key), worst, target)
            for name, unit, among, key, target in rows
        ]
    }


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
