"""How the benchmarks run: on loopback, over seeds, in fresh processes, and against the clock."""

import concurrent.futures
import multiprocessing
import os
import time

from ampm_bluesky.loopback import free_port, loopback_environment

TIMED_RUNS = 3


def stay_on_loopback():
    """Call before importing ophyd."""
    os.environ.update(loopback_environment(free_port()))
    os.environ.setdefault("OPHYD_CONTROL_LAYER", "caproto")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def over_seeds(function, count):
    with multiprocessing.get_context("spawn").Pool(min(4, os.cpu_count() or 1)) as pool:
        return pool.map(function, range(count), chunksize=1)


def in_fresh_processes(function, arguments=range(TIMED_RUNS)):
    """One after another, so that no run inherits the memory or the threads of the last."""
    spawn = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as fresh:
        return list(fresh.map(function, arguments))


def best_times(functions, rounds):
    """The least wall-clock and the least CPU seconds of each function. They take turns."""
    found = [[] for _ in functions]
    for _ in range(rounds):
        for function, times in zip(functions, found, strict=True):
            wall, cpu = time.perf_counter(), time.process_time()
            function()
            times.append((time.perf_counter() - wall, time.process_time() - cpu))
    return [tuple(map(min, zip(*times, strict=True))) for times in found]
