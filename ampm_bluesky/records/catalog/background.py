"""Runs the catalog's feeder in a child process, so that Tiled never slows or fails a run."""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ampm_bluesky.records.journal import names

logger = logging.getLogger("ampm_bluesky.records")

WAKE, FINISH = b"w", b"f"
PATIENCE_S = 20.0
_SAFE = "The runs are safe in the journal, and the catalog catches up when it is next used."


def _relay(lines: Iterable[bytes]) -> None:
    for line in lines:
        logger.warning("%s", line.decode(errors="replace").rstrip())


@contextmanager
def feeding(root: Path, url: str | None, first_number: int) -> Iterator[Callable[[], None]]:
    """Yield the function to call when a run ends. Runs from `first_number` on are this writer's."""
    command = [sys.executable, "-P", "-m", "ampm_bluesky.records.catalog.feeder"]
    try:
        child = subprocess.Popen(
            [*command, str(root), str(first_number), url or ""],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "PYTHONUTF8": "1"},
            start_new_session=True,  # out of reach of the terminal's Ctrl-C
        )
    except OSError as error:
        logger.warning("Cannot start the catalog's feeder: %s. %s", error.strerror, _SAFE)
        yield lambda: None
        return
    orders, reports = child.stdin, child.stdout
    assert orders is not None
    assert reports is not None
    if os.name == "posix":
        os.set_blocking(orders.fileno(), False)  # a stuck child must not hold up a run
    relay = threading.Thread(target=_relay, args=(reports,), daemon=True)
    relay.start()

    def send(order: bytes = WAKE) -> None:
        with suppress(OSError, ValueError):
            orders.write(order)

    def finish() -> None:
        send(FINISH)
        relay.join(PATIENCE_S)
        if relay.is_alive():
            logger.warning("The catalog is still catching up. Ctrl-C loses nothing.")
        if status := child.wait():
            logger.warning("The catalog's feeder ended with status %d. %s", status, _SAFE)

    try:
        yield send
    except Exception:
        # Someone who stored nothing, or who interrupts, should not wait for the catalog.
        latest = next(names.entries(root), None)
        if latest and latest.number >= first_number:
            finish()
        raise
    else:
        finish()
    finally:
        child.kill()
        child.wait()
        relay.join()
        orders.close()
        reports.close()
