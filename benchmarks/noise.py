"""Noise measurements against the simulator's truth. Each trial has a calibration of its own."""

import numpy as np

from benchmarks.report import count_option, over_seeds, stay_on_loopback, verdict

CASES = {
    "default bench": {},
    "digitizer gain 0.8": {"errors": {"digitizer_gain": 0.8}},
    "15 dB of AM rejection, AM 30 dB over PM": {
        "system": {"am_rejection_db": 15},
        "dut": {"white_pm_db": -150, "white_am_db": -120},
    },
    "white levels of -115 dB": {"dut": {"white_pm_db": -115, "white_am_db": -115}},
    "white levels of -170 dB, near the floor": {"dut": {"white_pm_db": -170, "white_am_db": -170}},
    "one bridge": {},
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


def _calibrated(seed, **config):
    from ampm_bluesky import plans
    from ampm_bluesky.analysis import Settings
    from tests import benches
    from tests.direct import Lab

    lab = Lab(seed, **config)
    if "preset" not in config:  # a careful lab states its figures, and its band is then narrow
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


def ordinary(seed):
    lab, plans = _calibrated(
        seed, preset="ordinary", dut={"white_pm_db": -110, "white_am_db": -110}
    )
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


def _coverage(name, hits):
    share = np.concatenate(hits).mean()
    verdict(
        f"{name}: bins whose band holds the truth", f"{share:.1%}", "93-98 %", 0.93 <= share <= 0.98
    )


def main():
    count = count_option(__doc__, 4)
    print(f"{count} trials of each case")
    errors, hits = zip(*over_seeds(one_channel, count * len(CASES)), strict=True)
    for index, name in enumerate(CASES):
        worst = max(errors[index :: len(CASES)])
        verdict(f"White noise, {name}, worst", f"{worst:.3f} dB", "0.1", worst <= 0.1)
    _coverage("One channel", hits)
    errors, hits = zip(*over_seeds(ordinary, count), strict=True)
    share = np.concatenate(hits).mean()
    figure = f"{share:.1%}, with white noise at most {max(errors):.3f} dB off"
    verdict("Ordinary bench: bins whose band holds the truth", figure, "93 %", share >= 0.93)

    trials = over_seeds(two_channels, count * len(ROUNDS))
    _coverage("Dual bridge", [trial["covered"] for trial in trials])
    worst = max(abs(10 * np.log10(trial["ratio"])) for trial in trials[2 :: len(ROUNDS)])
    name = f"DUT 15 dB under one channel, {ROUNDS[2]} records, worst"
    verdict(name, f"{worst:.2f} dB", "0.5", worst <= 0.5)
    scatter = np.reshape([trial["scatter"] for trial in trials], (-1, len(ROUNDS))).mean(axis=0)
    slope = np.polyfit(np.log(ROUNDS), np.log(scatter) / 2, 1)[0]
    verdict("Exponent of m in the scatter", f"{slope:.3f}", "-0.5 ± 0.1", abs(slope + 0.5) <= 0.1)
    ratio = np.sqrt(np.mean([trial["by_averages"] for trial in trials]))
    verdict("Scatter against S/√(2m)", f"{ratio:.3f}", "1 ± 0.1", abs(ratio - 1) <= 0.1)


if __name__ == "__main__":
    stay_on_loopback()
    main()
