"""A real JACK server with no hardware, on which PortAudio finds an analog bench as a device."""

import contextlib
import ctypes.util
import importlib.util
import itertools
import json
import math
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import filelock
import numpy as np
import pytest

from ampm_bluesky.contract.bench_file import load_bench
from ampm_bluesky.errors import InputError
from ampm_bluesky.ioc.launch import bench_process
from ampm_bluesky.ioc.process import ioc_process, wait_until_serving
from ampm_bluesky.loopback import HOST, free_port
from ampm_bluesky.session import real_bench
from tests.ioc.emulators.bench import write_toml
from tests.ioc.jack_rig import analog

DEVICE, PERIOD = "analog-bench", 2048
PORTS = ("system_pm", "system_am", "receiver", "detector_i", "detector_q")


def fit(samples, turns_per_sample):
    """Each row's peak phasor at its first sample, and the largest residual."""
    phase = math.tau * turns_per_sample * np.arange(samples.shape[1])
    basis = np.array([np.cos(phase), -np.sin(phase)]).T
    parts = np.linalg.lstsq(basis, samples.T)[0]
    return parts[0] + 1j * parts[1], np.abs(samples.T - basis @ parts).max()


class Rig:
    def __init__(self, folder):
        self._folder = folder
        self._resources = json.loads((folder / "resources.json").read_text())

    def bench_file(self, settings=None, **card):
        """`card` has, for `audio` and `digitizer`, keys that replace those of their tables."""
        instruments = {name: self._scpi("scpi-generator", name) for name in ("carrier", "receiver")}
        for channel in "ab":
            routes = {port: f"{channel} {port}" for port in PORTS}
            selector = self._scpi("scpi-switch", "selectors", routes=routes, settle_s=0)
            instruments[f"selector_{channel}"] = selector
        for name, volts in (("audio", analog.OUTPUT_V), ("digitizer", analog.INPUT_V)):
            entry = {"driver": "sound-card", "resource": DEVICE, "timeout_s": 60}
            instruments[name] = entry | {"options": {"full_scale_v": volts}} | card.get(name, {})
        port = free_port()
        tables = {"ioc": {"port": port, "prefix": f"LAB{port}:"}, "settings": settings or {}}
        return write_toml(self._folder / f"{port}.toml", instruments=instruments, **tables)

    def _scpi(self, driver, box, **options):
        entry = {"driver": driver, "resource": self._resources[box], "timeout_s": 60}
        return entry | {"options": options | {"visa_library": "@py"}}

    def _ask(self, query):
        port = int(self._resources["probe"].split("::")[2])
        with socket.create_connection((HOST, port), timeout=60) as probe:
            probe.sendall(f"{query}\n".encode())
            assert probe.recv(16) == b"1\n"

    def heard(self):
        """What the card plays once all earlier changes are through."""
        for _ in range(2):
            self._ask("MARK?")
            while (played := self.played()).shape[1] < 4 * PERIOD:
                time.sleep(0.03)
        return played

    def played(self):
        """The card's two outputs in full scales, since the start of what was last `heard`."""
        self._ask("PLAYED?")
        return np.load(self._folder / "played.npy")

    @contextlib.contextmanager
    def session(self, **keys):
        """The devices of `bench_file(**keys)`, with a card that no load can make drop out.

        A freewheeling server has no deadlines. Clients must come and go while it has its clock.
        """
        file = self.bench_file(**keys)
        with served(file), real_bench(file) as bench, self._paced(1, then=0):
            yield bench

    def missing_deadlines(self):
        """Within a session, put the server on its clock and make each cycle late."""
        return self._paced(3, then=1)

    @contextlib.contextmanager
    def _paced(self, periods, then):
        self._ask(f"PACE? {periods}")
        try:
            yield
        finally:
            self._ask(f"PACE? {then}")


@contextlib.contextmanager
def served(file):
    """Run its IOC, and end it by Ctrl-C: the server would wait 50 s for a killed client."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # it may be "ignore"
    with bench_process(load_bench(file)) as ioc:
        signal.signal(signal.SIGINT, inherited)
        try:
            wait_until_serving(ioc)
        except InputError:
            ioc.wait(60)
            raise
        try:
            yield
        finally:
            ioc.send_signal(signal.SIGINT)
            assert ioc.wait(60) == 0


def _require_packages():
    found = {
        "jackd2": shutil.which("jackd"),
        "libportaudio2": ctypes.util.find_library("portaudio"),
        "sounddevice": importlib.util.find_spec("sounddevice"),
        "JACK-Client": importlib.util.find_spec("jack"),
    }
    if missing := [name for name, there in found.items() if not there]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(missing)}")


@contextlib.contextmanager
def _server_name():
    """JACK remembers eight names, and frees that of a killed server only when it is used again."""
    for name in (f"ampm-test-{number}" for number in itertools.count()):
        lock = filelock.FileLock(Path(tempfile.gettempdir(), f"{name}.lock"), mode=0o666)
        with contextlib.suppress(filelock.Timeout):
            lock.acquire(timeout=0)
            break
    try:
        yield name
    finally:
        lock.release()


@contextlib.contextmanager
def running(folder):
    """Yield a `Rig`. PortAudio is only ever loaded in an IOC, which must end before this does."""
    _require_packages()
    with contextlib.ExitStack() as stack:
        name = stack.enter_context(_server_name())
        environment = {"JACK_NO_START_SERVER": "1", "JACK_NO_AUDIO_RESERVATION": "1"}
        environment |= {"JACK_DEFAULT_SERVER": name, "PYTHONPATH": str(Path(__file__).parents[3])}
        stack.enter_context(mock.patch.dict(os.environ, environment))
        command = f"jackd -n {name} --temporary --no-realtime --sync -t 5000 -d dummy"
        command += f" -r {analog.RATE} -p {PERIOD}"
        log = stack.enter_context((folder / "jackd.log").open("w"))
        server = stack.enter_context(subprocess.Popen(command.split(), stdout=log, stderr=log))
        stack.callback(server.terminate)
        files = {"resources": str(folder / "resources.json"), "played": str(folder / "played.npy")}
        wait_until_serving(
            stack.enter_context(ioc_process(__package__, free_port(), json.dumps(files)))
        )
        yield Rig(folder)
        server.terminate()  # before its client is killed, or it leaves its shared memory behind
        server.wait()
