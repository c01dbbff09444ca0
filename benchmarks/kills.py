"""`kill -9` at random moments loses no event, leaves no process, and the catalog catches up."""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from ampm_bluesky.records.catalog import open_catalog
from ampm_bluesky.records.store import Store

LONGEST_S = 6.0  # long enough to catch the feeder starting, creating the catalog and writing
KILLS_PER_STORE = 5


def measure(run_engine):
    """What is killed. It runs for ever."""
    import bluesky.plans
    import numpy as np
    from ophyd.sim import SynSignal

    rng = np.random.default_rng(0)
    level = SynSignal(rng.normal, name="level")
    wave = SynSignal(lambda: rng.normal(size=4096).astype("f4"), name="wave")
    while True:
        run_engine(bluesky.plans.count([level, wave], num=20, delay=0.05))


def victim(folder):
    """Measure, and name each event on stdout once it has been emitted."""
    from bluesky import RunEngine

    run_engine = RunEngine()
    with Store(folder).writer() as write:
        run_engine.subscribe(write)
        run_engine.subscribe(lambda _, event: print(event["uid"], flush=True), "event")
        measure(run_engine)


def kill_after(folder, seconds):
    """Kill a victim that long after its first event. Returns its events and surviving children."""
    command = [sys.executable, "-m", "benchmarks.kills", "--victim", str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            first = process.stdout.readline()
            if not first:
                raise RuntimeError("The measurement ended before its first event.")
            time.sleep(seconds)
            children = psutil.Process(process.pid).children(recursive=True)
        finally:
            process.kill()
        emitted = {line.strip() for line in [first, *process.stdout] if line.endswith("\n")}
    deadline = time.monotonic() + 10
    while (alive := [child for child in children if _is_alive(child)]) and (
        time.monotonic() < deadline
    ):
        time.sleep(0.05)
    return emitted, alive


def _is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def audit(folder, emitted):
    """How many emitted events the journal lacks, and how many runs the catalog has wrong."""
    store, catalog = Store(folder), open_catalog(folder)
    lost, wrong = set(emitted), 0
    for run in store.runs():
        events = [doc for name, doc in store.documents(run.uid) if name == "event"]
        lost -= {event["uid"] for event in events}
        indexed = [doc for name, doc in catalog[run.uid].documents() if name == "event"]
        same = sorted(e["time"] for e in events) == sorted(e["time"] for e in indexed)
        wrong += not same or ("stop" in catalog[run.uid].metadata) == (run.status == "unfinished")
    return len(lost), wrong


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--victim", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.victim:
        victim(arguments.victim)
    rng = random.Random(0)
    events = lost = wrong = orphans = 0
    with tempfile.TemporaryDirectory() as top:
        # Each victim takes over the store as the last one left it.
        for first in range(0, arguments.kills, KILLS_PER_STORE):
            folder, emitted = Path(top, str(first)), set()
            for _ in range(min(KILLS_PER_STORE, arguments.kills - first)):
                uids, alive = kill_after(folder, rng.uniform(0, LONGEST_S))
                emitted |= uids
                orphans += len(alive)
            missing, differing = audit(folder, emitted)
            events, lost, wrong = events + len(emitted), lost + missing, wrong + differing
    print(f"{arguments.kills} kills, {events} events emitted")
    figures = {"events lost": lost, "runs wrong in the catalog": wrong, "processes left": orphans}
    for name, figure in figures.items():
        print(f"{name}: {figure}, target 0: {'missed' if figure else 'met'}")


if __name__ == "__main__":
    main()
