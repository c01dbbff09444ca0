"""Runs the catalog's feeder in a child process, so that Tiled never slows or fails a run."""

import logging
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ampm_bluesky.records.catalog.api_key import without_key
from ampm_bluesky.records.journal import names

logger = logging.getLogger("ampm_bluesky.records")

WAKE, FINISH = b"w", b"f"
PATIENCE_S = 20.0
SWITCH_VARIABLE = "AMPM_FEED_CATALOG"
_SAFE = "The runs are safe in the journal, and the catalog catches up when it is next used."

_postponed: ContextVar[ExitStack | None] = ContextVar("postponed", default=None)


@contextmanager
def waiting_last() -> Iterator[None]:
    """Writers inside this block wait for their catalogs when it ends, and not when they do."""
    with ExitStack() as waits:
        token = _postponed.set(waits)
        try:
            yield
        finally:
            _postponed.reset(token)
            with suppress(OSError, ValueError):
                sys.stdout.flush()  # a pipe would otherwise get the result only after the wait


@contextmanager
def feeding(root: Path, url: str | None) -> Iterator[Callable[[], None]]:
    """Yield the function to call when a run ends. At the end, wait up to PATIENCE_S."""
    first_number = names.next_number(root)
    child = _start(root, url)
    if child is None:
        yield lambda: None
        return
    wait = False  # someone who interrupts should not wait for the catalog
    try:
        yield lambda: child.send(WAKE)
        wait = True
    except Exception:
        wait = names.next_number(root) > first_number  # nor should one who stored nothing
        raise
    finally:
        if wait:
            _finish(child)
        else:
            child.kill()


def _finish(child: "_Child") -> None:
    child.send(FINISH)
    deadline = time.monotonic() + PATIENCE_S
    if (waits := _postponed.get()) is not None:
        waits.callback(child.end, deadline)
    else:
        child.end(deadline)


def _start(root: Path, url: str | None) -> "_Child | None":
    if os.environ.get(SWITCH_VARIABLE) == "0" or not (url or names.can_hold_catalog(root)):
        return None
    try:
        return _Child([str(root), url or ""])
    except OSError as error:
        logger.warning("Cannot start the catalog's feeder: %s. %s", error.strerror, _SAFE)
        return None


def _relay(lines: Iterable[bytes]) -> None:
    for line in lines:
        logger.warning("%s", line.decode(errors="replace").rstrip())


class _Child:
    """The feeder's process, as its parent sees it."""

    def __init__(self, arguments: list[str]) -> None:
        with ExitStack() as files:
            self._stderr = files.enter_context(tempfile.TemporaryFile())
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "ampm_bluesky.records.catalog.feeder", *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._stderr,
                bufsize=0,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path), "PYTHONUTF8": "1"},
                start_new_session=True,  # out of reach of the terminal's Ctrl-C
            )
            assert self._process.stdin is not None
            assert self._process.stdout is not None
            self._orders = files.enter_context(self._process.stdin)
            reports = files.enter_context(self._process.stdout)
            self._files = files.pop_all()
        if os.name == "posix":
            os.set_blocking(self._orders.fileno(), False)  # a stuck child must not hold up a run
        self._relay = threading.Thread(target=_relay, args=(reports,), daemon=True)
        self._relay.start()

    def send(self, order: bytes) -> None:
        with suppress(OSError, ValueError):
            self._orders.write(order)

    def end(self, deadline: float) -> None:
        """Let it finish until `deadline`, on the monotonic clock."""
        try:
            if status := self._process.wait(max(0.0, deadline - time.monotonic())):
                how = f"with status {status}{self._last_words()}"
                logger.warning("The catalog's feeder ended %s. %s", how, _SAFE)
        except subprocess.TimeoutExpired:
            logger.warning("The catalog is still behind after %g s. %s", PATIENCE_S, _SAFE)
        except KeyboardInterrupt:  # it ends only the wait, since the work is done
            logger.warning("%s", _SAFE)
        finally:
            self.kill()

    def kill(self) -> None:
        if self._process.poll() is None:
            if os.name == "posix":
                with suppress(OSError):
                    os.killpg(self._process.pid, signal.SIGKILL)  # and Tiled's command, if it runs
            self._process.kill()
        self._process.wait()
        self._relay.join()
        self._files.close()

    def _last_words(self) -> str:
        self._stderr.seek(0)
        lines = self._stderr.read().decode(errors="replace").strip().splitlines()
        return f" ({without_key(lines[-1])})" if lines else ""
