"""Four sampled carriers, from a file to their cross-spectrum: speed, memory and accuracy.

--count is the samples in a channel. The default of 2^24 needs 1.5 GB for temporary files.
The threads are the environment's own. Each side's time is its best on the wall clock.
"""

import os
import re
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import signal

from ampm_bluesky import spectrum
from ampm_bluesky.theory.carriers.down_converter import LowPass
from ampm_bluesky.theory.spectra.windows import get_window
from benchmarks.report import Figure, column, main
from benchmarks.running import best_times, in_fresh_processes

RATE, DECIMATION = 125e6, 64
HIGH = RATE / DECIMATION / 4
# Whole numbers of cycles in a part, so that parts can be repeated without a jump.
PART = 2**20
DUT, REFERENCE = 85_001 / PART * RATE, 170_999 / PART * RATE
S_DUT = 1e-14  # rad²/Hz; each converter is 10 dB above it, and the clock 25 dB


def part(random):
    """Cosines at jittered instants, with each converter's noise, as (sample, channel)."""

    def noise(density, top=RATE):
        white = np.fft.rfft(random.normal(0, np.sqrt(density * RATE / 2), PART))
        return np.fft.irfft(white * (np.fft.rfftfreq(PART, 1 / RATE) < top))

    time = np.arange(PART) / RATE + noise(10**2.5 * S_DUT, 5e6) / (2 * np.pi * DUT)
    pair = np.cos(2 * np.pi * DUT * time + noise(S_DUT, 5e6)), np.cos(2 * np.pi * REFERENCE * time)
    sampled = [random.normal(each, np.sqrt(10 * S_DUT * RATE / 4)) for each in 2 * pair]
    return np.rint(3e4 * np.array(sampled).T).astype(np.int16)


def write(path, parts, repeats):
    shape = (len(parts) * repeats * PART, 4)
    with path.open("wb") as file:
        header = {"descr": "<i2", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for each in parts * repeats:
            file.write(each.tobytes())
        file.flush()
        os.fsync(file.fileno())  # so that writing is over before the timing starts
    return path


def ours(path, high=HIGH):
    """All of the work: the search, S_φ and S_α of both channels, spurs, faults and stability."""
    channels = {"channel": [1, 3], "reference": [2, 4]}
    return spectrum(path, input="carrier", sample_rate=RATE, high=high, **channels)


def voltages(path):
    return spectrum(path, sample_rate=RATE, channel=[1, 3])


def peer(path):
    """It is told the carriers' frequencies, and uses the same taps and window."""
    samples, taps = np.load(path), LowPass(HIGH / RATE, 3 * HIGH / RATE).taps
    time, edge = np.arange(len(samples)) / RATE, len(taps) // DECIMATION
    oscillators = [np.exp(-2j * np.pi * frequency * time) for frequency in (DUT, REFERENCE)]
    phases = [
        np.unwrap(np.angle(signal.upfirdn(taps, column * oscillator, down=DECIMATION)[edge:-edge]))
        for column, oscillator in zip(samples.T, 2 * oscillators, strict=True)
    ]
    first, second = (signal.detrend(phases[n] - DUT / REFERENCE * phases[n + 1]) for n in (0, 2))
    options = {"fs": RATE / DECIMATION, "window": get_window("nuttall4b", 4096).samples}
    signal.welch(first, **options)
    signal.welch(second, **options)
    return signal.csd(first, second, **options)


def peak_megabytes(function):
    """Of a whole process. On one core it does not depend on how threads meet."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    function()
    resident = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    return int(resident) * 1024 / 1e6


def against_length(analyse, short, long):
    both = [partial(analyse, short), partial(analyse, long)]
    # The short file is timed ten times in a row, so that both meet as many disturbances.
    (ten_short, _), (one_long, _) = best_times([lambda: [both[0]() for _ in range(10)], both[1]], 3)
    less, more = in_fresh_processes(peak_megabytes, both)
    return {"time": 10 * one_long / ten_short, "memory": less, "growth": 100 * (more / less - 1)}


def one_run(count, seed):
    random = np.random.default_rng(seed)
    parts = [part(random) for _ in range(max(count // PART, 1))]
    with tempfile.TemporaryDirectory() as folder:
        short = write(Path(folder) / "short.npy", parts, 1)
        found = ours(short, 3e6).spectrum
        (wall, _), (theirs, _) = best_times([partial(ours, short), partial(peer, short)], 3)
        long = write(Path(folder) / "long.npy", parts, 10)
        return {
            "error": 10
            * np.log10(np.average(found.cross.real, weights=found.bins.averages) / S_DUT),
            "ours": wall,
            "scipy": theirs,
            "speed": theirs / wall,
            "carriers": against_length(ours, short, long),
            "voltages": against_length(voltages, short, long),
        }


def measure(count=2**24):
    return in_fresh_processes(partial(one_run, count))


def tables(runs):
    figures = [
        Figure("Our time", "s", column(runs, "ours")),
        Figure("scipy's time", "s", column(runs, "scipy")),
        Figure("Speed against scipy", "times", column(runs, "speed"), "at least 15"),
        Figure("Error of the device's noise", "dB", column(runs, "error"), "−0.3 to 0.3"),
    ]
    lengths = []
    for kind in ("carriers", "voltages"):
        found = column(runs, kind)
        lengths += [
            Figure(
                f"Time against the short file, {kind}", "times", column(found, "time"), "at most 10"
            ),
            Figure(f"Peak memory for the short file, {kind}", "MB", column(found, "memory")),
            Figure(f"Growth of the peak memory, {kind}", "%", column(found, "growth"), "at most 1"),
        ]
    return {"Four carriers in a file": figures, "A file ten times as long": lengths}


if __name__ == "__main__":
    main(measure, tables)
