"""Down-conversion of int16 by 64 on one core, against GNU Radio with the same taps.

--count is the samples. Both sides take them from memory, on the same core, in turns. Each one's
time is its best in CPU seconds, and GNU Radio is not charged for its source.
"""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from ampm_bluesky.theory.carriers.down_converter import DownConverter, LowPass
from ampm_bluesky.theory.cores import one_blas_thread
from benchmarks.report import Figure, column, main
from benchmarks.running import best_times, in_fresh_processes

DECIMATION, FREQUENCY, BLOCK = 64, 0.0813, 2**19
TAPS = LowPass(0.25 / DECIMATION, 0.75 / DECIMATION).taps
SYSTEM_PYTHON = "/usr/bin/python3"


def gnu_radio(job):
    peer = Path(__file__).with_name("gnuradio_peer.py")
    # GNU Radio writes its preferences into the home folder.
    home = os.environ | {"HOME": str(job.parent)}
    done = subprocess.run(
        [SYSTEM_PYTHON, "-I", peer, job], stdout=subprocess.PIPE, env=home, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def has_gnu_radio():
    probe = [SYSTEM_PYTHON, "-I", "-c", "import gnuradio.filter"]
    return (
        Path(SYSTEM_PYTHON).exists() and not subprocess.run(probe, capture_output=True).returncode
    )


def one_run(count, seed):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    carrier = 2e4 * np.cos(2 * np.pi * FREQUENCY * np.arange(BLOCK + len(TAPS) - DECIMATION))
    samples = np.random.default_rng(seed).normal(carrier, 1000).astype(np.int16)
    converter = DownConverter(FREQUENCY, TAPS, DECIMATION, single=True)

    def convert():
        with one_blas_thread():
            for start in range(0, count, BLOCK):
                converter.convert(samples, start)

    ours, peers = np.inf, []
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder) / "job.npz"
        np.savez(
            job, samples=samples, taps=TAPS, count=count, decimation=DECIMATION, frequency=FREQUENCY
        )
        for _ in range(5):
            ours = min(ours, best_times([convert], 1)[0][1])
            peers.append(gnu_radio(job))
    theirs = min(peer["whole"] for peer in peers) - min(peer["feeding"] for peer in peers)

    # GNU Radio starts on a history of zeros, and gives half of the envelope.
    levels = 2 * np.array(peers[0]["levels"][len(TAPS) // DECIMATION :])
    np.testing.assert_allclose(
        np.abs(converter.convert(samples[1:]))[: len(levels)], levels, rtol=1e-4
    )
    return {
        "ours": count / ours / 1e6,
        "theirs": count / theirs / 1e6,
        "speed": theirs / ours,
        "version": peers[0]["version"],
    }


def measure(count=2**27):
    if not has_gnu_radio():
        sys.exit(
            f"{SYSTEM_PYTHON} has no GNU Radio. On Debian or Ubuntu, get it with:\n"
            "apt-get install --no-install-recommends gnuradio"
        )
    return in_fresh_processes(partial(one_run, max(count // BLOCK, 1) * BLOCK))


def tables(runs):
    return {
        f"Decimation by {DECIMATION} with {len(TAPS)} taps": [
            Figure("Our rate", "MS/s", column(runs, "ours")),
            Figure(f"The rate of GNU Radio {runs[0]['version']}", "MS/s", column(runs, "theirs")),
            Figure("Speed against GNU Radio", "times", column(runs, "speed"), "at least 1.5"),
        ]
    }


if __name__ == "__main__":
    main(measure, tables)
