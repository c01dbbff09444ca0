"""Calibrations of small benches: one mixer and a sound card, with no filter ahead of the mixer."""

import functools
import logging

import numpy as np

from benchmarks.ordinary import completed, print_failures, score_figures, soundness
from benchmarks.report import column, main, pooled, rms, worst
from benchmarks.running import over_seeds, stay_on_loopback

BAND_HZ = (100, 50e3)
ISOLATED_DB = 60.0  # as an isolation amplifier in the system's reference arm gives


def expanded_db(quantity):
    return 20 * np.log10(1 + quantity.expanded / quantity.value)


def swept(lab):
    """The U of k_phi in dB, and its error over u, at each offset of the band."""
    from ampm_bluesky import plans
    from tests import truth

    response = lab.run(plans.calibrate_response(lab.bench))
    offsets = np.array(response.frequency)
    within = (offsets >= BAND_HZ[0]) & (offsets <= BAND_HZ[1])
    k_phi = np.abs(response.matrix[:, 0, 1])
    u = np.hypot(response.k_phi.u / response.k_phi.value, np.array(response.shape_u)[:, 1])
    error = k_phi / truth.true_k_phi(lab.config, offsets) - 1
    return {"band U": 20 * np.log10(1 + 2 * u[within]).max(), "band scores": (error / u)[within]}


def trial(isolated, sweep_every, seed):
    """The refusal's text, or the figures of the calibration."""
    from ampm_bluesky import MeasurementError, plans
    from ampm_bluesky.analysis import Settings
    from ampm_bluesky.ioc_sim.presets import configured
    from tests import benches, truth
    from tests.direct import Lab

    logging.getLogger("bluesky").addHandler(logging.NullHandler())
    tables, settings = benches.small(seed), None
    if isolated:
        tables["leaks"]["reference_isolation_db"] = ISOLATED_DB + seed % 10
        leakage_dbc = 5 * np.ceil(truth.lo_leakage_dbc(configured("small", tables)) / 5)
        settings = Settings(reference_isolation_db=ISOLATED_DB, lo_leakage_dbc=leakage_dbc)
    lab = Lab(seed, settings, preset="small", **tables)
    try:
        found = lab.run(plans.calibrate(lab.bench))
        sweep = {} if seed % sweep_every else swept(lab)
    except MeasurementError as error:
        return str(error)
    k_phi, summary = found["system"].k_phi, found.to_json()
    errors = truth.errors(lab.config, found)
    alpha, phi = truth.true_phasors(lab.config, found, 0, 1)
    scores = {name: error / q.u for name, (error, q) in errors.items()}
    if sweep:
        scores["k_phi in the band"] = sweep["band scores"]
    return sweep | {
        "scores": scores,
        "held": {name: abs(error) <= q.expanded for name, (error, q) in errors.items()},
        "depth U": expanded_db(found.depth.phi_rms),
        "AM depth U": expanded_db(found.depth.alpha_rms),
        "U": expanded_db(k_phi),
        "error": truth.db(1 - errors["k_phi"][0] / k_phi.value),
        "assumed": 100 * k_phi.assumed_share,
        "limit": k_phi.budget()[0].source,
        "impurity": truth.db(alpha / phi),
        "warnings": [str(each) for each in found.warnings],
        "readings": summary["readings"],
        "bench_time": summary["bench_time"],
    }


def measure(count=200):
    found = []
    for isolated, benches, sweep_every in ((False, count, 10), (True, max(count // 5, 1), 4)):
        trials = over_seeds(functools.partial(trial, isolated, sweep_every), benches)
        label, limits = "isolated" if isolated else "default", column(completed(trials), "limit")
        print_failures(label, trials)
        print(f"{label}: the largest term of k_phi is most often: {max(limits, key=limits.count)}")
        found.append(trials)
    return found


def figures(trials):
    done = completed(trials)
    in_band = [each for each in done if "band U" in each]
    yield from soundness(trials)
    for name, values, target in (
        ("U(φ_rms)", column(done, "depth U"), "at most 0.02"),
        ("U(α_rms)", column(done, "AM depth U"), "at most 0.02"),
        ("U(k_φ) at the tone", column(done, "U"), "at most 0.03"),
        ("U(k_φ) in the band", column(in_band, "band U"), "at most 0.05"),
        ("true AM in the pure PM", column(done, "impurity"), "at most −60"),
    ):
        yield pooled(f"Median {name}", "dB", values, np.median, target)
        yield pooled(f"Largest {name}", "dB", values, np.max, target)
    yield pooled(
        "Median share of k_φ's variance that is assumed", "%", column(done, "assumed"), np.median
    )
    yield pooled("Worst error of k_φ at the tone", "dB", column(done, "error"), worst)
    yield pooled("Median readings", "", column(done, "readings"), np.median)
    yield pooled("Most readings", "", column(done, "readings"), np.max, "at most 30")
    yield pooled("Longest bench time", "s", column(done, "bench_time"), np.max, "at most 60")
    yield from score_figures(done)
    yield pooled("Rms of error over u of k_φ in the band", "", column(in_band, "band scores"), rms)


def tables(found):
    default, isolated = found
    return {
        f"{len(default)} small benches, default settings": list(figures(default)),
        f"{len(isolated)} small benches, two figures stated": list(figures(isolated)),
    }


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
