"""Speed and memory of the spectrum engine, against scipy.signal and the bare FFTs.

--count is the samples in a channel. At the default of 2^24, scipy needs about 2 GB.
Times are CPU seconds.
"""

import time
import tracemalloc

import numpy as np
import scipy.signal

from ampm_bluesky.theory.spectra.averaging import Averager
from ampm_bluesky.theory.spectra.log_bins import log_spectrum
from ampm_bluesky.theory.spectra.windows import get_window
from benchmarks.report import count_option, verdict

SEGMENT = 4096
BLOCK = 2**18


def engine(data, passes=1):
    """All of the work: every decimation stage, the spurs and the log bins."""
    averager = Averager(1.0, segment=SEGMENT)
    for _ in range(passes):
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


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def peak_bytes(function, *arguments):
    tracemalloc.start()
    function(*arguments)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    count = count_option(__doc__, 2**24)
    data = np.random.default_rng(0).standard_normal((2, count))
    rounds = [(seconds(engine, data), seconds(bare_ffts, data)) for _ in range(5)]
    ours, ffts = np.min(rounds, axis=0)
    theirs = seconds(peer, data)
    longer = min(seconds(engine, data, 10) for _ in range(2))
    memory, more_memory = peak_bytes(engine, data), peak_bytes(engine, data, 10)
    print(
        f"Two channels of {count} samples: engine {ours:.3f} s in {memory / 1e6:.1f} MB, "
        f"scipy {theirs:.2f} s, bare FFTs {ffts:.3f} s"
    )
    for name, figure, low, high in [
        ("speed against two welch and a csd", theirs / ours, 10, np.inf),
        ("time against the bare FFTs", ours / ffts, 0, 2),
        ("time for ten times the samples", longer / ours, 0, 11),
        # Each sixteenfold length adds one decimation stage, with its buffer.
        ("memory for ten times the samples", more_memory / memory, 0, 1.2),
    ]:
        target = f"at least {low}" if low else f"at most {high}"
        verdict(name, f"{figure:.2f}", target, low <= figure <= high)


if __name__ == "__main__":
    main()
