"""The classic methods against the simulator's truth, over seeds, benches and faults."""

import logging
import math

import numpy as np

from benchmarks.report import column, main, pooled, rms, worst
from benchmarks.running import over_seeds, stay_on_loopback

METHODS = {
    "primary": "the primary method",
    "sideband": "scheme A (sideband)",
    "noise": "scheme B (noise)",
    "beat": "scheme C (beat)",
    "fm_counter": "scheme D (counter)",
    "bessel_null": "scheme D (Bessel null)",
    "sideband_ratio": "scheme D (sideband ratio)",
}
# A and B cannot tell AM from PM, so at 15 dB of rejection they read 10 log(1 + 10^-1.5) dB high.
BIAS_DB = {"primary": "−0.02 to 0.02", "sideband": "0.115 to 0.155", "noise": "0.115 to 0.155"}
NO_ERRORS = {"lockin_gain": 1.0, "digitizer_gain": 1.0}
FAULTS = (
    *({"cable_off": cable} for cable in ("system_pm", "synthesizer", "analyzer", "power_meter")),
    *(
        {fault: instrument}
        for fault in ("frozen", "outlier")
        for instrument in ("digitizer", "analyzer", "power_meter", "counter")
    ),
)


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
    """Instruments anywhere within the budget's own tolerances, which tests only its arithmetic."""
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


def measure(count=48):
    count = max(count, 4)
    found = [over_seeds(trial, count) for trial in (comparison, coverage, faulty)]
    for outcome in np.hstack(found[-1]):
        if outcome not in ("right", "refused"):
            print(outcome)
    return found


def well_rejected(results):
    for name in results[0]:
        error, expanded = np.transpose(column(results, name))
        method = METHODS[name]
        yield pooled(f"Worst error of {method}", "dB", error, worst, "at most 0.1")
        yield pooled(f"Median U of {method}", "dB", expanded, np.median)
        yield pooled(f"Worst error over U of {method}", "", error / expanded, worst, "at most 1")


def poorly_rejected(results):
    def deviation(errors):
        return np.std(errors, ddof=1) if len(errors) > 1 else math.nan

    for name, bias in BIAS_DB.items():
        error, method = [each[name][0] for each in results], METHODS[name]
        yield pooled(f"Mean error of {method}", "dB", error, np.mean, bias)
        yield pooled(f"Standard deviation of {method}", "dB", error, deviation, "at most 0.015")


def within_tolerances(results):
    for name in results[0]:
        error, expanded = np.transpose(column(results, name))
        label = f"Rms of error over u of {METHODS[name]}"
        yield pooled(label, "", 1.96 * error / expanded, rms, "0.7 to 1.3")


def tables(found):
    compared, drawn, outcomes = found
    results, indices, readings = zip(*compared, strict=True)
    right, refused = (np.equal(outcomes, kind) for kind in ("right", "refused"))
    return {
        f"{len(results[::2])} benches with 60 dB of AM rejection": list(
            well_rejected(results[::2])
        ),
        f"{len(results[1::2])} benches with 15 dB of AM rejection": list(
            poorly_rejected(results[1::2])
        ),
        f"The search for the Bessel null, on all {len(results)}": [
            pooled(
                "Worst distance from the first zero, 2.405",
                "rad",
                np.subtract(indices, 2.405),
                worst,
                "at most 0.02",
            ),
            pooled("Most readings in the search", "", readings, np.max, "at most 15"),
        ],
        f"{len(drawn)} benches with drawn instruments": list(within_tolerances(drawn)),
        f"{right.size} measurements with a fault": [
            pooled("Right", "", right, np.sum),
            pooled("Refused", "", refused, np.sum),
            pooled("Off by more than U or 0.1 dB", "", ~right & ~refused, np.sum, "at most 0"),
        ],
    }


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
