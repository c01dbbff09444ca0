"""Child processes for these tests, all on loopback."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from ampm_bluesky.ioc.process import wait_until_serving
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.launch import simulator_process
from ampm_bluesky.loopback import free_port, loopback_environment

ROOT = Path(__file__).parents[2]


def environment(**more):
    """A user's environment: the choice of control layer is not made for it."""
    ours = {key: value for key, value in os.environ.items() if key != "OPHYD_CONTROL_LAYER"}
    return ours | {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path[1:]])} | more


@contextlib.contextmanager
def served_simulator():
    """What `ampm sim` serves. Yields the variables that reach it."""
    port = free_port()
    with simulator_process(SimConfig(), 0, port, "AMPM:") as child:
        wait_until_serving(child)
        yield loopback_environment(port)


@contextlib.contextmanager
def started(command, **options):
    """A process that is ended, with its own process group, when the block is."""
    with subprocess.Popen(list(map(str, command)), start_new_session=True, **options) as child:
        try:
            yield child
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)


def wait_for(condition, what, timeout=200):
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.2)
    return found
