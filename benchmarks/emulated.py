"""Whole calibrations through the real drivers and pyvisa-py, against emulated instruments."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.accuracy import estimator_figures
from benchmarks.report import column, main, pooled, worst
from benchmarks.running import over_seeds, stay_on_loopback

MODELS = ({}, {"lockin": "sr860", "power_meter": "437b"})


def trial(seed):
    from bluesky import RunEngine
    from bluesky.utils import DuringTask

    from ampm_bluesky import plans
    from ampm_bluesky.ioc_sim.config import SimConfig
    from ampm_bluesky.session import real_bench
    from tests import truth
    from tests.ioc.emulators.bench import served

    rng = np.random.default_rng(seed)
    config = truth.random_bench(rng)
    config["errors"] = {name: rng.uniform(-0.3, 0.3) for name in truth.NO_DEPTH_ERRORS}
    if seed % 3 == 0:
        config["modulator"]["theta_deg"] = 90.0  # the worst case for the amplitude floor
    engine = RunEngine(call_returns_result=True, context_managers=[], during_task=DuringTask())
    with (
        tempfile.TemporaryDirectory() as folder,
        served(Path(folder), config, seed=seed, coupling="AC", **MODELS[seed % 2]) as file,
        real_bench(file) as bench,
    ):
        found = engine(plans.calibrate(bench)).plan_result
    errors = truth.errors(SimConfig(**config), found)
    figures = {name: abs(error) for name, (error, _) in errors.items()}
    for name in ("k_phi", "k_alpha"):
        figures[name] = abs(truth.db(1 + errors[name][0] / errors[name][1].value))
    figures["error/u"] = max(abs(e) / q.u for e, q in errors.values())
    figures["residual"] = found["pump_phase"].detected_am_db
    return figures | {"bench time": found.to_json()["bench_time"], "on axis": seed % 3 == 0}


def measure(count=12):
    return over_seeds(trial, count)


def tables(trials):
    gains = [(each["k_phi"], each["k_alpha"]) for each in trials]
    on_axis = [each["residual"] for each in trials if each["on axis"]]
    others = [each["residual"] for each in trials if not each["on axis"]]
    impurity = "Most AM measured in the pure PM"
    return {
        f"{len(trials)} emulated benches": [
            *estimator_figures(trials),
            pooled("Worst error of k_φ and k_α", "dB", gains, worst, "at most 0.02"),
            pooled(
                "Worst error over u of any result",
                "",
                column(trials, "error/u"),
                worst,
                "at most 4",
            ),
            pooled(f"{impurity}, θ drawn", "dB", others, np.max, "at most −70"),
            pooled(f"{impurity}, θ on an axis", "dB", on_axis, np.max, "at most −70"),
            pooled(
                "Longest bench time, without transfers",
                "s",
                column(trials, "bench time"),
                np.max,
                "at most 240",
            ),
        ]
    }


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
