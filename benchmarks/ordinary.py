"""Calibrations of benches drawn around each preset, with parts as data sheets give them."""

import functools
import logging

import numpy as np

from benchmarks.report import count_option, over_seeds, stay_on_loopback, verdict

PRESETS = ("ordinary", "careful", "careless")


def trial(preset, stated, seed):
    """The refusal's text, or the figures of the calibration."""
    from ampm_bluesky import MeasurementError, plans
    from ampm_bluesky.analysis import Settings
    from tests import benches, truth
    from tests.direct import Lab

    logging.getLogger("bluesky").addHandler(logging.NullHandler())
    lab = Lab(seed, **benches.draw(np.random.default_rng([PRESETS.index(preset), seed]), preset))
    if stated:
        lab.bench.settings.put(Settings(**benches.stated(lab.config)))
    try:
        found = lab.run(plans.calibrate(lab.bench))
    except MeasurementError as error:
        return str(error)
    k_phi, summary = found["system"].k_phi, found.to_json()
    errors = truth.errors(lab.config, found)
    alpha, phi = truth.true_phasors(lab.config, found, 0, 1)
    return {
        "scores": {name: error / q.u for name, (error, q) in errors.items()},
        "held": {name: abs(error) <= q.expanded for name, (error, q) in errors.items()},
        "U": truth.db(1 + k_phi.expanded / k_phi.value),
        "error": abs(truth.db(1 - errors["k_phi"][0] / k_phi.value)),
        "assumed": k_phi.assumed_share,
        "impurity": truth.db(alpha / phi),
        "warnings": found.warnings,
        "readings": summary["readings"],
        "bench_time": summary["bench_time"],
    }


def beyond(done):
    """Warned or not. A method that is only the check counts too."""
    return [each for each in done if max(map(abs, each["scores"].values())) > 4]


def print_scores(done):
    for name in done[0]["scores"]:
        scores = np.array([each["scores"][name] for each in done])
        rms, worst = np.sqrt(np.mean(scores**2)), np.abs(scores).max()
        held = np.mean([each["held"][name] for each in done])
        print(f"  {name}: rms of error/u {rms:.2f}, worst {worst:.1f}, within U {held:.0%}")


def report(preset, stated, count, limit_db):
    trials = over_seeds(functools.partial(trial, preset, stated), count)
    done = [each for each in trials if isinstance(each, dict)]
    print(f"\n{count} benches around {preset}, with {'stated' if stated else 'default'} settings")
    for seed, each in enumerate(trials):
        if isinstance(each, str):
            print(f"  seed {seed} refused: {each}")
        elif beyond([each]):
            print(
                f"  seed {seed}:", {n: round(s, 1) for n, s in each["scores"].items() if abs(s) > 4}
            )

    def over(name, figure):
        return figure([each[name] for each in done])

    complete, wrong, median = len(done) / count, len(beyond(done)) / len(done), over("U", np.median)
    verdict("complete", f"{complete:.1%}", "95 %", complete >= 0.95)
    verdict("with any result beyond 4 u", f"{wrong:.1%}", "2 %", wrong <= 0.02)
    verdict("median U of k_phi", f"{median:.4f} dB", limit_db, median <= limit_db)
    verdict("most readings", over("readings", max), 200, over("readings", max) <= 200)
    longest = over("bench_time", max)
    verdict("longest bench time", f"{longest:.0f} s", 240, longest <= 240)
    print(f"with a warning: {sum(bool(each['warnings']) for each in done)}")
    print(
        f"error of k_phi: median {over('error', np.median):.4f} dB, worst {over('error', max):.4f}"
    )
    print(f"assumed share of its variance, median: {over('assumed', np.median):.0%}")
    print(f"true AM in the pure PM, median: {over('impurity', np.median):.0f} dB")
    print_scores(done)


def main():
    count = count_option(__doc__, 200)
    report("ordinary", False, count, 0.2)
    report("careful", True, count // 4, 0.03)

    trials = over_seeds(functools.partial(trial, "careless", False), count // 4)
    named = sum(isinstance(each, str) and "harmonics" in each for each in trials)
    done = [each for each in trials if isinstance(each, dict)]
    sound = named + len(done) - len(beyond(done))
    print(f"\n{len(trials)} benches around careless: {named} refused for their harmonics")
    verdict("refused so, or within 4 u", sound, len(trials), sound == len(trials))


if __name__ == "__main__":
    stay_on_loopback()
    main()
