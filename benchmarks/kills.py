"""Calibrations on the simulated bench get `kill -9` at random moments, --count times.

No event may be lost and no process left, and the catalog must catch up.
"""

import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from ampm_bluesky import Store, open_catalog
from ampm_bluesky.records.catalog.folder import LEDGER
from ampm_bluesky.records.catalog.ledger import DeliveryLedger
from benchmarks.report import column, main, pooled
from benchmarks.running import stay_on_loopback

LONGEST_S = 6.0  # this catches the feeder starting and creating the catalog, but not writing
PATIENCE_S = 300.0
KILLS_PER_STORE = 5


def victim(folder):
    """Calibrate for ever, and name each event on stdout once it has been emitted."""
    from ampm_bluesky.session import simulated_bench

    with Store(folder).writer() as write, simulated_bench() as bench:
        from bluesky import RunEngine

        from ampm_bluesky import plans

        run_engine = RunEngine()
        run_engine.subscribe(write)
        run_engine.subscribe(lambda _, event: print(event["uid"], flush=True), "event")
        while True:
            run_engine(plans.calibrate(bench))


def wait_for_delivery(folder):
    """Until the catalog takes one more run. The feeder then has a backlog to write."""
    path, deadline = folder / "catalog" / LEDGER, time.monotonic() + PATIENCE_S

    def delivered():
        return len(DeliveryLedger(path).delivered()) if path.exists() else 0

    before = delivered()
    while delivered() == before:
        if time.monotonic() > deadline:
            raise RuntimeError("The catalog took no run.")
        time.sleep(0.1)


def kill_after(folder, seconds, delivering=False):
    """Kill a victim that long after its first event. `delivering` holds it until its feeder writes.

    Returns its events and surviving children.
    """
    code = "import sys; from benchmarks.kills import victim; victim(sys.argv[1])"
    command = [sys.executable, "-c", code, str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            first = process.stdout.readline()
            if not first:
                raise RuntimeError("The measurement ended before its first event.")
            time.sleep(seconds)
            if delivering:
                process.send_signal(signal.SIGSTOP)  # or it would pile up runs for minutes
                wait_for_delivery(folder)
                time.sleep(seconds / 10)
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


def one_store(kills, rng):
    """Each victim takes over the store as the last one left it."""
    emitted, orphans = set(), 0
    with tempfile.TemporaryDirectory() as top:
        folder = Path(top, "data")
        for kill in range(kills):
            fifth = kill == KILLS_PER_STORE - 1
            uids, alive = kill_after(folder, rng.uniform(0, LONGEST_S), delivering=fifth)
            emitted |= uids
            orphans += len(alive)
        lost, wrong = audit(folder, emitted)
    return {"kills": kills, "events": len(emitted), "lost": lost, "wrong": wrong, "left": orphans}


def measure(count=50):
    rng, firsts = random.Random(0), range(0, count, KILLS_PER_STORE)
    return [one_store(min(KILLS_PER_STORE, count - first), rng) for first in firsts]


def tables(stores):
    rows = (
        ("Events emitted", "events", ""),
        ("Events lost", "lost", "at most 0"),
        ("Runs that the catalog has wrong", "wrong", "at most 0"),
        ("Processes left", "left", "at most 0"),
    )
    return {
        f"{sum(column(stores, 'kills'))} kills": [
            pooled(name, "", column(stores, key), np.sum, target) for name, key, target in rows
        ]
    }


if __name__ == "__main__":
    stay_on_loopback()
    main(measure, tables)
