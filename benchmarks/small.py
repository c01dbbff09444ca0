"""Calibrations of small benches: one mixer and a sound card, with no filter ahead of the mixer."""

import functools
import logging

import numpy as np

from benchmarks.ordinary import beyond, print_scores
from benchmarks.report import count_option, over_seeds, stay_on_loopback, verdict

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
    return sweep | {
        "scores": {name: error / q.u for name, (error, q) in errors.items()},
        "held": {name: abs(error) <= q.expanded for name, (error, q) in errors.items()},
        "depth U": expanded_db(found.depth.phi_rms),
        "AM depth U": expanded_db(found.depth.alpha_rms),
        "U": expanded_db(k_phi),
        "limit": k_phi.budget()[0].source,
        "impurity": truth.db(alpha / phi),
        "warnings": found.warnings,
        "readings": summary["readings"],
        "bench_time": summary["bench_time"],
    }


def report(isolated, count, sweep_every):
    trials = over_seeds(functools.partial(trial, isolated, sweep_every), count)
    done = [each for each in trials if isinstance(each, dict)]
    settings = (
        f"{ISOLATED_DB:g} dB of isolation and the leakage stated"
        if isolated
        else "default settings"
    )
    print(f"\n{count} small benches, with {settings}")
    for seed, each in enumerate(trials):
        if isinstance(each, str):
            print(f"  seed {seed} refused: {each}")
        elif beyond([each]) or each["warnings"]:
            far = {name: round(s, 1) for name, s in each["scores"].items() if abs(s) > 4}
            print(f"  seed {seed}:", far, *each["warnings"])

    def column(name):
        return np.array([each[name] for each in done if name in each])

    def judge(title, name, target, unit):
        median, most = np.median(column(name)), column(name).max()
        share = np.mean(column(name) <= target)
        figure = f"median {median:.3g}{unit}, most {most:.3g}{unit}, {share:.0%} within"
        verdict(title, figure, f"{target}{unit}", median <= target)

    complete, wrong = len(done) / count, len(beyond(done)) / len(done)
    verdict("complete", f"{complete:.1%}", "95 %", complete >= 0.95)
    verdict("with any result beyond 4 u", f"{wrong:.1%}", "2 %", wrong <= 0.02)
    judge("U of the PM's depth", "depth U", 0.02, " dB")
    judge("U of the AM's depth", "AM depth U", 0.02, " dB")
    judge("U of k_phi at the tone", "U", 0.03, " dB")
    judge("largest U of k_phi from 100 Hz to 50 kHz", "band U", 0.05, " dB")
    judge("true AM in the pure PM", "impurity", -60, " dB")
    judge("readings", "readings", 30, "")
    judge("bench time", "bench_time", 60, " s")
    limits = column("limit").tolist()
    print(f"the largest term of k_phi is most often: {max(limits, key=limits.count)}")
    print_scores(done)
    scores = np.concatenate([each["band scores"] for each in done if "band scores" in each])
    print(
        f"  k_phi over the band, on {len(column('band U'))} benches: rms of error/u "
        f"{np.sqrt(np.mean(scores**2)):.2f}, worst {np.abs(scores).max():.1f}"
    )


def main():
    count = count_option(__doc__, 200)
    report(False, count, 10)
    report(True, count // 5, 4)


if __name__ == "__main__":
    stay_on_loopback()
    main()
