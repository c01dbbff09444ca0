"""Speed of the spectrum engine, against its bare FFTs and scipy.signal.

--count is the samples in a channel. At the default of 2^24, scipy needs about 2 GB.
The threads are the environment's own. Each side's time is its best on the wall clock.
"""

from functools import partial

import numpy as np
import scipy.signal

from ampm_bluesky.theory.spectra.averaging import Averager
from ampm_bluesky.theory.spectra.log_bins import log_spectrum
from ampm_bluesky.theory.spectra.windows import get_window
from benchmarks.report import Figure, column, main
from benchmarks.running import best_times, in_fresh_processes

SEGMENT = 4096
BLOCK = 2**18


def engine(data):
    """All of the work: every decimation stage, the spurs and the log bins."""
    averager = Averager(1.0, segment=SEGMENT)
    for start in range(0, data.shape[1], BLOCK):
        averager.add(data[:, start : start + BLOCK])
    return log_spectrum(averager.stages())


def peer(data):
    options = {"window": get_window("nuttall4b", SEGMENT).samples, "nperseg": SEGMENT}
    scipy.signal.welch(data[0], **options)
    scipy.signal.welch(data[1], **options)
    scipy.signal.csd(data[0], data[1], **options)


def bare_ffts(data):
    """The transforms of the first stage alone, in batches that fit the cache."""
    segments = np.lib.stride_tricks.sliding_window_view(data, SEGMENT, axis=1)[:, :: SEGMENT // 2]
    out = np.empty((2, 16, SEGMENT // 2 + 1), dtype=complex)
    for start in range(0, segments.shape[1], 16):
        batch = segments[:, start : start + 16]
        np.fft.rfft(batch, out=out[:, : batch.shape[1]])


def one_run(count, seed):
    data = np.random.default_rng(seed).standard_normal((2, count))
    (ours, our_cpu), (ffts, fft_cpu) = best_times(
        [partial(engine, data), partial(bare_ffts, data)], 15
    )
    # scipy takes seconds, so it has fewer rounds, and so has the engine beside it.
    (again, _), (theirs, _) = best_times([partial(engine, data), partial(peer, data)], 3)
    return {"time": ours, "ffts": ours / ffts, "cpu": our_cpu / fft_cpu, "scipy": theirs / again}


def measure(count=2**24):
    return in_fresh_processes(partial(one_run, count))


def tables(runs):
    return {
        "Two channels": [
            Figure("Our time", "s", column(runs, "time")),
            Figure("Time against the bare FFTs", "times", column(runs, "ffts"), "at most 1.5"),
            Figure("Processor time against the bare FFTs", "times", column(runs, "cpu")),
            Figure("Speed against scipy", "times", column(runs, "scipy"), "at least 10"),
        ]
    }


if __name__ == "__main__":
    main(measure, tables)
