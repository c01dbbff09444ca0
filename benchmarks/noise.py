"""Noise measurements against the simulator's truth. Each trial has a calibration of its own."""

import numpy as np

from benchmarks.report import column, main, percent, pooled, rms, worst
from benchmarks.running import over_seeds, stay_on_loopback

CASES = {
    "the default bench": {},
    "digitizer gain of 0.8": {"errors": {"digitizer_gain": 0.8}},
    "AM 30 dB over PM, with 15 dB of AM rejection": {
        "system": {"am_rejection_db": 15},
        "dut": {"white_pm_db": -150, "white_am_db": -120},
    },
    "white noise at −115 dB": {"dut": {"white_pm_db": -115, "white_am_db": -115}},
    "white noise at −170 dB, near the floor": {"dut": {"white_pm_db": -170, "white_am_db": -170}},
    "one bridge": {},
}
HARD_CASES = {  # with default settings
    "the ordinary bench": {"preset": "ordinary", "dut": {"white_pm_db": -110, "white_am_db": -110}},
    "no anti-alias filter": {"digitizer": {"raw_rate_hz": 6.25e6}},
    "unequal drives, with AM 50 dB over PM": {
        "audio": {"mismatch_db": 0.1, "skew_ns": 250.0},  # as in the ordinary preset
        "dut": {"white_pm_db": -160, "white_am_db": -110},
    },
}
ROUNDS = (2, 8, 32)


def white_mean(result, values):
    frequency = np.array(result.frequency)
    return np.mean(np.array(values)[(frequency >= 5e3) & (frequency <= 5e4)])


def white_error_db(result, dut):
    """Of S_α and S_φ, as the plain mean of the bins from 5 to 50 kHz against the white level."""
    means = [white_mean(result, density.value) for density in (result.alpha, result.phi)]
    return 10 * np.log10(means) - [dut.white_am_db, dut.white_pm_db]


def covered(result, dut):
    """For each bin of S_α and S_φ, whether its band holds the truth."""
    frequency = np.array(result.frequency)
    pairs = ((result.alpha, dut.s_alpha(frequency)), (result.phi, dut.s_phi(frequency)))
    return np.concatenate([(each.low <= truth) & (truth <= each.high) for each, truth in pairs])


def _calibrated(seed, stated=True, **config):
    from ampm_bluesky import plans
    from ampm_bluesky.analysis import Settings
    from tests import benches
    from tests.direct import Lab

    lab = Lab(seed, **config)
    if stated:  # a careful lab states its figures, and its band is then narrow
        audio = {"flatness_db": 0.01, "drive_mismatch": 1e-3}
        lab.bench.settings.put(Settings(**benches.stated(lab.config), **audio))
    lab.run(plans.calibrate(lab.bench))
    return lab, plans


def one_channel(seed):
    name = list(CASES)[seed % len(CASES)]
    lab, plans = _calibrated(seed, **CASES[name])
    system = "bridge" if "bridge" in name else "mixer"
    result = lab.run(plans.measure_noise(lab.bench, system=system))
    return np.abs(white_error_db(result, lab.config.dut)).max(), covered(result, lab.config.dut)


def hard_case(number):
    seed, case = divmod(number, len(HARD_CASES))
    lab, plans = _calibrated(seed, stated=False, **list(HARD_CASES.values())[case])
    result = lab.run(plans.measure_noise(lab.bench))
    return np.abs(white_error_db(result, lab.config.dut)).max(), covered(result, lab.config.dut)


def two_channels(seed):
    """PM 15 dB under one channel's floor, and no AM, so that S_α is only scatter."""
    from ampm_bluesky.ioc_sim.circuit.bridge import Bridge
    from ampm_bluesky.ioc_sim.fifty_ohm import NOMINAL_V0

    floor = Bridge().noise_density / (NOMINAL_V0 / 2) ** 2
    lab, plans = _calibrated(
        seed, dut={"white_pm_db": 10 * np.log10(floor) - 15, "white_am_db": -250}
    )
    records = ROUNDS[seed % len(ROUNDS)]
    result = lab.run(plans.measure_noise(lab.bench, system="dual-bridge", records=records))
    fast = np.array(result.lower) > 3.3e3
    scaled = np.array(result.alpha.value) / floor
    return {
        "ratio": white_mean(result, result.phi.value) / lab.config.dut.s_phi(np.inf),
        "covered": covered(result, lab.config.dut),
        # Bins differ in width, so the scatter is referred to one hertz.
        "scatter": np.mean((scaled**2 * np.subtract(result.upper, result.lower))[fast]),
        "by_averages": np.mean(scaled**2 * 2 * result.averages),
    }


def measure(count=4):
    parts = ((one_channel, CASES), (hard_case, HARD_CASES), (two_channels, ROUNDS))
    return [over_seeds(trial, count * len(cases)) for trial, cases in parts]


def stated_figures(trials):
    errors, hits = zip(*trials, strict=True)
    for index, name in enumerate(CASES):
        yield pooled(
            f"Worst error: {name}", "dB", errors[index :: len(CASES)], worst, "at most 0.1"
        )
    yield pooled("Bins whose band holds the truth", "%", hits, percent, "93 to 98")


def default_figures(trials):
    for index, name in enumerate(HARD_CASES):
        errors, hits = zip(*trials[index :: len(HARD_CASES)], strict=True)
        yield pooled(f"Worst error: {name}", "dB", errors, worst, "at most 0.1")
        yield pooled(f"Bins whose band holds the truth: {name}", "%", hits, percent, "at least 93")


def bridge_figures(trials):
    def exponent(scatter):
        return np.polyfit(np.log(ROUNDS), np.log(scatter.mean(axis=1)) / 2, 1)[0]

    errors = 10 * np.log10(column(trials[len(ROUNDS) - 1 :: len(ROUNDS)], "ratio"))
    scatter = np.reshape(column(trials, "scatter"), (-1, len(ROUNDS), 1))
    ratios = np.sqrt(column(trials, "by_averages"))
    return [
        pooled(f"Worst error, with {ROUNDS[-1]} records", "dB", errors, worst, "at most 0.5"),
        pooled(
            "Bins whose band holds the truth", "%", column(trials, "covered"), percent, "93 to 98"
        ),
        pooled("Exponent of m in the scatter", "", scatter, exponent, "−0.6 to −0.4"),
        pooled("Scatter over one channel's floor/√(2m)", "", ratios, rms, "0.9 to 1.1"),
    ]


def tables(found):
    stated, hard, bridge = found
    return {
        "One channel, figures stated": list(stated_figures(stated)),
        "One channel, default settings": list(default_figures(hard)),
        "The dual bridge, figures stated": bridge_figures(bridge),
    }


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
