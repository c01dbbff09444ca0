"""Oscillators in a loop and on a delay line against the simulator's truth, on drawn benches."""

import functools
import itertools
import logging
import sys

import numpy as np

from benchmarks.report import column, main, percent, pooled, worst
from benchmarks.running import over_seeds, stay_on_loopback

BENCHES = ("careful", "ordinary", "small")
SYSTEMS = {"pll": "in a loop", "delay-line": "on a delay line"}
BANDS_HZ = (10, 30, 100, 1000, 10_000, 100_000)
SETTLED_DB = 0.05  # the scatter of averaging, under which one bin is judged against 0.2 dB


def oscillator(rng):
    """At 100 MHz, from a good VCXO to a poor one. 1/f⁴ rules up to between 30 and 300 Hz."""
    random_walk = rng.uniform(-40, -25)
    flicker = random_walk - rng.uniform(15, 25)
    return {
        "random_walk_fm_db": random_walk,
        "flicker_fm_db": flicker,
        "white_fm_db": flicker - rng.uniform(20, 30),
        "flicker_pm_db": rng.uniform(-115, -100),
        "white_pm_db": rng.uniform(-135, -120),
        "white_am_db": rng.uniform(-160, -150),
        "flicker_am_db": rng.uniform(-135, -120),
    }


def drawn(preset, seed):
    """The tables of a bench, with a loop of 100 Hz to 2 kHz and a line of 16 to 60 µs."""
    from tests import benches

    rng = np.random.default_rng([17, BENCHES.index(preset), seed])
    tables = benches.small(seed) if preset == "small" else benches.draw(rng, preset)
    k_phi = rng.uniform(5, 12)  # V/rad: the lab sets the gain for the digitizer's range
    amplifier_db = 20 * np.log10(k_phi / tables["system"]["k_phi"])
    crossover_hz, damping = 100 * 20 ** rng.uniform(), rng.uniform(0.25, 1.5)
    tuning = rng.uniform(1, 3) * crossover_hz
    return tables | {
        "oscillator": oscillator(rng),
        "reference_oscillator": oscillator(rng),
        "pll": {
            "amplifier_db": amplifier_db,
            "tuning_hz_per_v": tuning,
            "filter_gain": crossover_hz / (k_phi * tuning),
            "integrator_hz": crossover_hz / (2 * damping) ** 2,
            "tuning_bandwidth_hz": rng.uniform(20e3, 100e3),
            "detuning_hz": rng.uniform(-2, 2) * tuning,
            "isolation_db": rng.uniform(80, 110),
            "injection_deg": rng.uniform(-180, 180),
        },
        "delay_line": {
            "amplifier_db": amplifier_db,
            "delay_ns": rng.uniform(16e3, 60e3),
            "loss_db": rng.uniform(0, 6),
            "quadrature_deg": rng.uniform(-1.5, 1.5),
        },
    }


def judged(result, config):
    """The bins within the target's range.

    Their rows are Hz, the error and the scatter in dB, and whether the band holds the truth and the
    truth is above the floor.
    """
    f, phi = np.array(result.frequency), result.phi
    truth, delay = config.oscillator.s_phi(f), 1e-9 * config.delay_line.delay_ns
    if result.system == "pll":
        truth = truth + config.reference_oscillator.s_phi(f)
        within, score = f >= result.loop_bandwidth.value / 10, np.nan
        complete = result.lower[0] <= max(10, result.loop_bandwidth.value / 10)
    else:
        within, score = f <= 0.8 / delay, (result.delay.value - delay) / result.delay.u
        complete = result.lower[0] == 10 and result.blind[0][0] >= 0.8 / delay
    scatter = np.hypot(1 / np.sqrt(result.averages), np.array(phi.averaging_floor) / truth)
    error = 10 * np.log10(np.maximum(phi.value / truth, 1e-3))
    hit = (phi.low <= truth) & (truth <= phi.high)
    rows = np.array([f, error, 4.34 * scatter, hit, phi.floor < truth])
    return {"bins": rows[:, within], "complete": complete, "delay score": score}


def trial(kinds, records, number):
    """One calibration, and both systems. A refusal is its text."""
    from ampm_bluesky import MeasurementError, plans
    from ampm_bluesky.analysis import Settings
    from tests import benches
    from tests.direct import Lab

    logging.getLogger("bluesky").addHandler(logging.NullHandler())
    seed, preset = number // len(kinds), kinds[number % len(kinds)]
    lab = Lab(number, preset=preset, **drawn(preset, seed))
    if preset == "careful":  # such a lab states its figures, and its band is then narrow
        audio = {"flatness_db": 0.01, "drive_mismatch": 1e-3, "pickup_db": -130}
        lab.bench.settings.put(Settings(**benches.stated(lab.config), **audio))
    found = {}
    try:
        lab.run(plans.calibrate(lab.bench))
        if preset == "small":
            lab.run(plans.calibrate_flatness(lab.bench))
    except MeasurementError as error:
        return dict.fromkeys(SYSTEMS, str(error))
    for system in SYSTEMS:
        lab.documents.clear()
        try:
            plan = plans.measure_noise(lab.bench, system=system, records=records)
            found[system] = judged(lab.run(plan), lab.config)
        except MeasurementError as error:
            found[system] = str(error)
    return found


def measure(count=4, records=12, benches="careful,ordinary,small"):
    kinds = benches.split(",")
    if not set(kinds) <= set(BENCHES):
        sys.exit(f"--benches takes any of {','.join(BENCHES)}.")
    trials = over_seeds(functools.partial(trial, kinds, records), count * len(kinds))
    for number, found in enumerate(trials):
        for system, each in found.items():
            if isinstance(each, str):
                print(f"bench {number}, {system}, refused: {each}")
    return kinds, trials


def bins_of(trials):
    return [each["bins"] for each in trials if isinstance(each, dict)]


def coverage_figures(kinds, trials):
    whole = [isinstance(each, dict) and each["complete"] for each in trials]
    yield pooled("Benches that gave the whole range", "%", whole, percent, "at least 100")
    groups = {kind: trials[index :: len(kinds)] for index, kind in enumerate(kinds)}
    for kind, among in ({"all": trials} | groups).items():
        hits = [bins[3] for bins in bins_of(among)]
        yield pooled(
            f"Bins whose band holds the truth, {kind} benches", "%", hits, percent, "93 to 98"
        )


def error_figures(benches):
    """Of the bins that are above the floor."""

    def mean_db(errors):
        return 10 * np.log10(np.mean(10 ** (errors / 10)))

    def scatter_of_worst(bins):
        return bins[2, np.abs(bins[1]).argmax()]

    yield pooled("Bins above the system's floor", "%", [bins[4] for bins in benches], percent)
    clear = [bins[:3, bins[4] > 0] for bins in benches]
    for low, high in itertools.pairwise(BANDS_HZ):
        errors = [error[(low <= f) & (f < high)] for f, error, _ in clear]
        if any(map(len, errors)):
            yield pooled(
                f"Mean error from {low} to {high} Hz", "dB", errors, mean_db, "−0.2 to 0.2"
            )
    settled = [error[scatter < SETTLED_DB] for _, error, scatter in clear]
    name = f"Worst error of a bin that scatters by under {SETTLED_DB} dB"
    yield pooled(name, "dB", settled, worst, "at most 0.2")
    yield pooled("Worst error of any bin", "dB", [bins[1] for bins in clear], worst, "at most 0.2")
    yield pooled("That bin's expected scatter", "dB", clear, scatter_of_worst)


def tables(found):
    kinds, both = found
    made = {}
    for system, where in SYSTEMS.items():
        trials = column(both, system)
        figures = [*coverage_figures(kinds, trials), *error_figures(bins_of(trials))]
        if system == "delay-line":
            scores = [each["delay score"] for each in trials if isinstance(each, dict)]
            figures.append(pooled("Worst error over u of the delay", "", scores, worst))
        made[f"{len(trials)} benches, {where}"] = figures
    return made


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
