"""Whole calibrations through the real drivers and pyvisa-py, against emulated instruments."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.report import count_option, over_seeds, stay_on_loopback, verdict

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
    figures["error/u"] = max(abs(e) / q.u for name, (e, q) in errors.items() if "," not in name)
    figures["residual"] = found["pump_phase"].detected_am_db
    return figures | {"bench time": found.to_json()["bench_time"], "on axis": seed % 3 == 0}


def main():
    trials = over_seeds(trial, count_option(__doc__, 12))
    on_axis = [each for each in trials if each["on axis"]]
    others = [each for each in trials if not each["on axis"]]
    print(f"{len(trials)} emulated benches, with errors of up to 0.3 dB in the power ratio")
    for label, names, limit, among in (
        ("psi, rad", ("detector psi", "modulator psi"), 2e-4, trials),
        ("epsilon", ("detector epsilon", "modulator epsilon"), 2e-4, trials),
        ("theta, rad", ("detector theta", "modulator theta"), 1e-3, trials),
        ("k_phi and k_alpha, dB", ("k_phi", "k_alpha"), 0.02, trials),
        ("AM rejection, dB", ("am_rejection",), 0.3, trials),
        ("error over its standard uncertainty", ("error/u",), 4, trials),
        ("measured AM in the PM, dB", ("residual",), -70, others),
        ("the same with theta on an axis, dB", ("residual",), -70, on_axis),
        ("bench time, s", ("bench time",), 240, trials),
    ):
        if among:
            figure = max(each[name] for each in among for name in names)
            verdict(f"{label}, worst", f"{figure:.3g}", f"{limit:g}", figure <= limit)


if __name__ == "__main__":
    stay_on_loopback()
    main()
