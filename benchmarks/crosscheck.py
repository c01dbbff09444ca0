"""The classic methods against the simulator's truth, over seeds, benches and faults."""

import logging
import math

import numpy as np

from benchmarks.report import count_option, over_seeds, stay_on_loopback, verdict

LEAKY = ("sideband", "noise")
NO_ERRORS = {"lockin_gain": 1.0, "digitizer_gain": 1.0}
FAULTS = (
    *({"cable_off": cable} for cable in ("system_pm", "synthesizer", "analyzer", "power_meter")),
    *(
        {fault: instrument}
        for fault in ("frozen", "outlier")
        for instrument in ("digitizer", "analyzer", "power_meter", "counter")
    ),
)


def bias_db(rejection_db):
    return 10 * math.log10(1 + 10 ** (-rejection_db / 10))


def error_db(lab, result):
    """A result's error, and its expanded uncertainty."""
    system = lab.config.system
    true = system.k_phi / math.hypot(1, result.frequency / system.pm_bandwidth_hz)
    error = 20 * math.log10(result.k_phi.value / true)
    return error, 20 / math.log(10) * result.k_phi.expanded / true


def comparison(seed):
    """Seeds alternate between 60 and 15 dB of AM rejection, and default and zero errors."""
    from ampm_bluesky import plans
    from ampm_bluesky.analysis.classic.crosscheck import Comparison
    from ampm_bluesky.ioc_sim.config import Errors
    from ampm_bluesky.plans.classic.crosscheck import crosscheck
    from tests.direct import Lab

    rng = np.random.default_rng(seed)
    system = {"k_phi": 10 ** rng.uniform(-1.5, 0.7), "am_rejection_db": (60, 15)[seed % 2]}
    errors = dict.fromkeys(Errors.model_fields, 0.0) | NO_ERRORS if seed % 4 > 1 else {}
    sources = {
        "deviation_gain": 2 ** rng.uniform(-1, 1),
        "synthesizer_phase_deg": rng.uniform(-180, 180),
    }
    lab = Lab(seed, system=system, errors=errors, sources=sources)
    lab.run(plans.calibrate(lab.bench))
    rows = {row.method: row.result for row in Comparison(lab.run(crosscheck(lab.bench))).rows}
    null = rows["bessel_null"]
    index = null.null_deviation * sources["deviation_gain"] / null.frequency
    return {name: error_db(lab, result) for name, result in rows.items()}, index, null.null_readings


def coverage(seed):
    """Instruments anywhere within the default tolerances: an honest 95 % interval is then used."""
    from ampm_bluesky.plans.classic.crosscheck import PLANS
    from tests.direct import Lab

    rng = np.random.default_rng(seed)
    limits = {
        "analyzer_scale_db": 0.07,
        "analyzer_bandwidth_db": 0.045,
        "deviation_linearity": 2e-3,
        "fm_flatness": 5e-3,
    }
    sources = {name: rng.uniform(-limit, limit) for name, limit in limits.items()}
    system = {"am_rejection_db": 60, "asymmetry": rng.normal(0, 2e-3)}
    lab = Lab(seed, sources=sources, system=system)
    return {name: error_db(lab, lab.run(plan(lab.bench))) for name, plan in PLANS.items()}


def faulty(seed):
    """One fault, at a random moment of each method: "right", "refused" or a wrong number."""
    from ampm_bluesky.errors import MeasurementError
    from ampm_bluesky.plans.classic.crosscheck import PLANS
    from tests.direct import Lab

    logging.getLogger("bluesky").addHandler(logging.NullHandler())  # refusals are expected
    rng, fault, outcomes = np.random.default_rng(seed), FAULTS[seed % len(FAULTS)], []
    for name, plan in PLANS.items():
        after = int(rng.integers({"beat": 25, "fm_counter": 43, "bessel_null": 49}.get(name, 135)))
        faults = fault | {"after_readings": after}
        lab = Lab(seed, system={"am_rejection_db": 60}, faults=faults)
        try:
            error, expanded = error_db(lab, lab.run(plan(lab.bench)))
        except MeasurementError:
            outcomes.append("refused")
        else:
            right = abs(error) <= min(expanded, 0.1)
            outcomes.append("right" if right else f"{name} off by {error:.3f} dB with {faults}")
    return outcomes


def main():
    count = max(4, count_option(__doc__, 48))
    trials, indices, readings = zip(*over_seeds(comparison, count), strict=True)
    print(f"{count} simulated benches, k_phi from 0.03 to 5 V/rad, half of them with zero errors")
    for name in trials[0]:
        error, expanded = np.array([trial[name] for trial in trials[::2]]).T
        worst, inside = abs(error).max(), np.mean(abs(error) <= expanded)
        figure = f"worst {worst:.3f} dB, {inside:.0%} within U = {np.median(expanded):.3f} dB"
        verdict(f"{name}, 60 dB", figure, "0.1 dB, 95 % within U", worst <= 0.1 and inside >= 0.95)
    for name in ("primary", *LEAKY):
        error = np.array([trial[name][0] for trial in trials[1::2]])
        wanted, noise = bias_db(15) * (name in LEAKY), error.std(ddof=1)
        met = abs(error.mean() - wanted) <= 0.02 and noise <= 0.015
        figure = f"{error.mean():+.3f} dB, standard deviation {noise:.3f} dB"
        verdict(f"{name}, 15 dB", figure, f"{wanted:+.3f} ± 0.02 dB, deviation 0.015 dB", met)
    figure = f"index {min(indices):.3f} to {max(indices):.3f}, at most {max(readings)} readings"
    met = max(readings) <= 15 and np.allclose(indices, 2.405, atol=0.02)
    verdict("Bessel null, deviation 0.5 to 2 times nominal", figure, "2.405, 15 readings", met)

    trials = over_seeds(coverage, count)
    for name in trials[0]:
        error, expanded = np.array([trial[name] for trial in trials]).T
        ratio = np.sqrt(np.mean((1.96 * error / expanded) ** 2))
        figure = f"rms error over u {ratio:.2f}, {np.mean(abs(error) <= expanded):.0%} within U"
        verdict(f"{name}, drawn instruments", figure, "0.7 to 1.3", 0.7 <= ratio <= 1.3)

    outcomes = [outcome for trial in over_seeds(faulty, count) for outcome in trial]
    wrong = [outcome for outcome in outcomes if outcome not in ("right", "refused")]
    figure = f"{outcomes.count('right')} right, {outcomes.count('refused')} refused"
    verdict("faults", "; ".join([f"{figure}, {len(wrong)} wrong", *wrong]), "0 wrong", not wrong)


if __name__ == "__main__":
    stay_on_loopback()
    main()
