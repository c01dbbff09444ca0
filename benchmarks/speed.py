"""The cost of a point and of a large store, each beside its peer, and a command's memory."""

import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import psutil

from benchmarks.report import count_option, stay_on_loopback, verdict

AMPM = [sys.executable, "-m", "ampm_bluesky"]
POINTS, REPEATS = 200, 5


def point_cost(folder):
    """Set two, trigger, read four: a stage's point with its journal, and stock ophyd's."""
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
        for _ in range(REPEATS):
            engine(run_stage(bench, Timing, body, plan_name="t", uses=uses, install=False), write)
            engine(bps.mv(bench.audio.output, "on", bench.injection.route, "on"))
            engine(bpp.run_wrapper(timed("bare", bare_point)))
    ours, peer = (1e3 * statistics.median(times[name]) for name in ("ours", "bare"))
    figure = f"{ours:.1f} ms against {peer:.1f} ms, {ours / peer:.2f} times"
    verdict("a point", figure, 1.5, ours <= 1.5 * peer)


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


def whole_command(folder):
    command = [*AMPM, "calibrate", "--sim", "--data"]
    trials = [run([*command, folder / f"data{index}"]) for index in range(REPEATS)]
    memory = max(megabytes for _, megabytes in trials)
    verdict("memory of ampm calibrate --sim", f"{memory:.0f} MB", 600, memory < 600)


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
    for size in (10, count):
        fill(folder / "data0", folder / f"store{size}", size)
    for command in ("runs", "reprocess"):
        small, large = (
            min(run([*AMPM, command, "--data", folder / f"store{n}"])[0] for _ in range(REPEATS))
            for n in (10, count)
        )
        figure = f"{large:.2f} s against {small:.2f} s with 10, {large / small:.2f} times"
        verdict(f"ampm {command} with {count} calibrations", figure, 2, large <= 2 * small)


def main():
    count = count_option(__doc__, 1000)
    with tempfile.TemporaryDirectory() as top:
        whole_command(Path(top))
        large_store(Path(top), count)
        point_cost(Path(top, "points"))


if __name__ == "__main__":
    stay_on_loopback()
    main()
