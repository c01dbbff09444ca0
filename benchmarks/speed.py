"""The cost of a point beside stock ophyd's, of a large store beside a small one, and memory."""

import subprocess
import sys
import tempfile
import time
import uuid
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from benchmarks.report import Figure, main
from benchmarks.running import best_times, stay_on_loopback

AMPM = [sys.executable, "-m", "ampm_bluesky"]
POINTS, RUNS, FEW = 200, 5, 10


def point_cost(folder):
    """Set two, trigger, read four: each run's median ms, of a stage and of stock ophyd."""
    from ampm_bluesky import Store, simulated_bench

    with simulated_bench() as bench, Store(folder).writer(feed_catalog=False) as write:
        import bluesky.plan_stubs as bps
        import bluesky.preprocessors as bpp
        from bluesky import RunEngine
        from ophyd import Component, Device, EpicsSignal, EpicsSignalRO

        from ampm_bluesky.analysis.results.base import Result
        from ampm_bluesky.analysis.stage import StageCallback
        from ampm_bluesky.plans.runner.run import run_stage

        class Bare(Device):
            i = Component(EpicsSignal, "AUDIO:AmplitudeI", put_complete=True)
            q = Component(EpicsSignal, "AUDIO:AmplitudeQ", put_complete=True)
            x = Component(EpicsSignalRO, "LOCKIN:X")
            y = Component(EpicsSignalRO, "LOCKIN:Y")
            start = Component(EpicsSignal, "LOCKIN:Trigger", put_complete=True, kind="omitted")

            def trigger(self):
                return self.start.set(1)

        class Timing(StageCallback):
            stage, title, result_type = "timing", "Timing", Result

            def estimate(self, ledger):
                return Result()

        times = {"ours": [], "bare": []}

        def timed(name, point):
            for index in range(POINTS):
                started = time.perf_counter()
                yield from point(0.1 + index * 1e-3)
                times[name].append(time.perf_counter() - started)

        def body(stage):
            audio = bench.audio
            yield from stage.start_modulator("off", {})
            yield from timed(
                "ours",
                lambda v: stage.read(
                    bench.lockin, "t", {audio.amplitude_i: v, audio.amplitude_q: v}
                ),
            )

        def bare_point(volts):
            yield from bps.mv(bare.i, volts, bare.q, volts)
            yield from bps.trigger_and_read([bare])

        bare, engine = Bare(bench.prefix, name="bare"), RunEngine()
        bare.wait_for_connection(all_signals=True, timeout=30)
        uses = ("lockin", "selector", "reference")
        for _ in range(RUNS):
            engine(run_stage(bench, Timing, body, plan_name="t", uses=uses, install=False), write)
            engine(bps.mv(bench.audio.output, "on", bench.injection.route, "on"))
            engine(bpp.run_wrapper(timed("bare", bare_point)))
    return [1e3 * np.median(np.reshape(times[name], (RUNS, -1)), axis=1) for name in times]


def run(command):
    """Wall time in seconds, and the peak resident memory of all its processes in MB."""
    started, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            try:
                family = (process, *process.children(recursive=True))
                peak = max(peak, sum(member.memory_info().rss for member in family))
                process.wait(0.1)
            except psutil.Error:
                continue
    if process.returncode:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - started, peak / 1e6


def fill(source, folder, count):
    """`count` calibrations: the latest is whole, and the others have no events."""
    from ampm_bluesky import Store

    runs = [list(Store(source).documents(run.uid)) for run in Store(source).runs()][::-1]
    with Store(folder).writer(feed_catalog=False) as write:
        for _ in range(count - 1):
            group = str(uuid.uuid4())
            for documents in runs:
                uid, start, stop = str(uuid.uuid4()), documents[0][1], documents[-1][1]
                write("start", start | {"uid": uid, "ampm": start["ampm"] | {"id": group}})
                write("stop", stop | {"uid": str(uuid.uuid4()), "run_start": uid})
        for documents in runs:
            for name, document in documents:
                write(name, document)


def large_store(folder, count):
    """By command, the seconds with few calibrations and with `count`, as (store, run)."""
    stores = {folder / "few": FEW, folder / "many": count}
    for store, size in stores.items():
        fill(folder / "data0", store, size)

    def one_run(command):
        quietly = partial(subprocess.run, capture_output=True, check=True)
        both = [partial(quietly, [*AMPM, command, "--data", store]) for store in stores]
        return [wall for wall, _ in best_times(both, 2)]

    return {
        name: np.transpose([one_run(name) for _ in range(RUNS)]) for name in ("runs", "reprocess")
    }


def measure(count=1000):
    command = [*AMPM, "calibrate", "--sim", "--data"]
    with tempfile.TemporaryDirectory() as top:
        whole = np.transpose([run([*command, Path(top, f"data{n}")]) for n in range(RUNS)])
        return whole, count, large_store(Path(top), count), point_cost(Path(top, "points"))


def tables(found):
    (seconds, megabytes), count, commands, (ours, bare) = found
    stores = []
    for name, (few, many) in commands.items():
        stores += [
            Figure(f"Time of `ampm {name}`", "s", many),
            Figure(
                f"Time of `ampm {name}`, against a store of {FEW}", "times", many / few, "at most 2"
            ),
        ]
    return {
        "One point": [
            Figure("Our time, with the journal", "ms", ours),
            Figure("Stock ophyd's time", "ms", bare),
            Figure("Time against stock ophyd", "times", ours / bare, "at most 1.5"),
        ],
        "`ampm calibrate --sim`": [
            Figure("Time, with a new catalog", "s", seconds),
            Figure("Peak memory of all its processes", "MB", megabytes, "at most 600"),
        ],
        f"A store of {count} calibrations": stores,
    }


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
