"""An IOC in a child process, which cannot outlive its parent."""

import contextlib
import json
import os
import subprocess
import sys
import threading
from collections.abc import Iterator

from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.loopback import loopback_environment


@contextlib.contextmanager
def ioc_process(module: str, port: int, request: str) -> Iterator[subprocess.Popen[str]]:
    """Run `python -m module` on a loopback port, and hand it `request`, one line of text.

    This returns at once, so that the child starts while the parent imports: call
    `wait_until_serving` before connecting.
    """
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        text=True,
        env=os.environ | loopback_environment(port),
        # Ctrl-C must reach the parent alone, which needs the IOC to make the bench safe.
        start_new_session=True,
    )
    assert child.stdin is not None
    child.stdin.write(request + "\n")
    child.stdin.flush()
    with child:
        try:
            yield child
        finally:
            child.kill()


def wait_until_serving(child: subprocess.Popen[str], timeout: float = 120.0) -> None:
    """Block until the child calls `announce`, or report what it printed instead."""
    assert child.stdout is not None
    watchdog = threading.Timer(timeout, child.kill)
    watchdog.start()
    try:
        line = child.stdout.readline().strip()
    finally:
        watchdog.cancel()
    if line.startswith('["'):
        raise InputError(*json.loads(line))
    if line != "ready":
        raise MeasurementError(
            f"The IOC did not start. {line}".strip(),
            "Run it alone, with `ampm sim` or `ampm ioc`, to see more.",
        )


def receive_request() -> str:
    """In the child: read the request, and from then on exit as soon as the parent is gone."""
    request = sys.stdin.readline()

    def exit_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # returns when the pipe closes, even after kill -9
        os._exit(0)

    threading.Thread(target=exit_with_parent, daemon=True).start()
    return request


def announce(message: str = "ready") -> None:
    """In the child: tell the parent that the PVs are served, or why they are not."""
    print(message, flush=True)
