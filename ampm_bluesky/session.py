"""Opens a bench: starts its IOC where that is ours to do, and connects the devices."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ampm_bluesky.config import load, validate
from ampm_bluesky.contract.bench_file import BenchFile, load_bench
from ampm_bluesky.errors import InputError, MeasurementError
from ampm_bluesky.ioc import launch
from ampm_bluesky.ioc.process import wait_until_serving
from ampm_bluesky.ioc_sim.launch import simulator_process
from ampm_bluesky.ioc_sim.presets import DEFAULT_PRESET, load_config
from ampm_bluesky.loopback import HOST, free_port, loopback_environment

if TYPE_CHECKING:
    from ampm_bluesky.analysis import Settings
    from ampm_bluesky.devices import Bench

_addresses: list[str] = []


@contextlib.contextmanager
def _searching_only(port: int, address: str = "") -> Iterator[None]:
    """Confine this process's searches to our own IOCs, for a while."""
    libca = sys.modules.get("epics.ca")
    if getattr(libca, "libca", None) is not None and _uses_pyepics():
        raise InputError(
            "pyepics is already running here, and cannot learn the IOC's address.",
            "Open the bench before ophyd is imported, or set OPHYD_CONTROL_LAYER=caproto.",
        )
    address = address or f"{HOST}:{port}"
    _addresses.append(address)
    wanted = loopback_environment(port)
    wanted["EPICS_CA_ADDR_LIST"] = " ".join(_addresses)
    wanted["OPHYD_CONTROL_LAYER"] = os.environ.get("OPHYD_CONTROL_LAYER", "caproto")
    before = {name: os.environ.get(name) for name in wanted}
    os.environ.update(wanted)
    try:
        yield
    finally:
        _addresses.remove(address)
        # Without the variables, a client still looking for the IOC would start to broadcast.
        os.environ.update({name: value for name, value in before.items() if value is not None})


def _uses_pyepics() -> bool:
    return bool(getattr(getattr(sys.modules.get("ophyd"), "cl", None), "name", "") == "pyepics")


@contextlib.contextmanager
def simulated_bench(
    config: str | os.PathLike[str] | None = None,
    *,
    preset: str = DEFAULT_PRESET,
    seed: int = 0,
    settings: "Settings | str | os.PathLike[str] | None" = None,
) -> Iterator["Bench"]:
    """Start a simulated bench in its own process, on loopback, and yield its devices.

    `preset` is "careful", "ordinary", "careless" or "small". `config` is a TOML file that
    overrides it key by key, and `settings` may be a file too.
    This process's Channel Access searches stay on loopback while the block runs.
    """
    truth, port = load_config(config, preset), free_port()
    # A prefix of its own, so that no other IOC can answer for it.
    prefix = f"SIM{port}:"
    with _searching_only(port), simulator_process(truth, seed, port, prefix) as child:
        from ampm_bluesky.analysis import Settings
        from ampm_bluesky.devices import Bench

        if not isinstance(settings, Settings):
            settings = load(Settings, None if settings is None else Path(settings))
        wait_until_serving(child)
        absent = truth.instruments.absent
        bench = Bench(prefix, name="bench", settings=settings, absent=absent, receiver=True)
        try:
            bench.wait_for_connection(timeout=60)
            yield bench
        finally:
            bench.destroy()


@contextlib.contextmanager
def real_bench(
    file: str | os.PathLike[str],
    *,
    settings: "Settings | str | os.PathLike[str] | None" = None,
    strict: bool = True,
) -> Iterator["Bench"]:
    """Yield the devices of a bench file, and start its IOC unless that is running.

    A `settings` file overrides the bench file's own, key by key. With `strict`, an instrument
    that does not answer is an error at once.
    """
    described = load_bench(os.fspath(file))
    with contextlib.ExitStack() as stack:
        stack.enter_context(_reserved(described))
        # Before the environment is confined, since it may say where a facility's IOCs are.
        child = None if launch.is_served(described) else launch.bench_process(described)
        stack.enter_context(_searching_only(described.ioc.port, launch.address(described)))
        from ampm_bluesky.analysis import Settings

        if not isinstance(settings, Settings):
            own = validate(Settings, described.settings, f"the [settings] of {file}")
            given = load(Settings, None if settings is None else Path(settings))
            settings = own.model_copy(update={k: getattr(given, k) for k in given.model_fields_set})
        process = None if child is None else stack.enter_context(child)
        from ampm_bluesky.devices import Bench

        if process is None:
            _check_same_file(described)
        else:
            wait_until_serving(process, 120 + max(e.timeout_s for e in described.present.values()))
        bench = Bench.from_file(described, settings=settings)
        stack.callback(bench.destroy)
        bench.wait_for_connection(timeout=60)
        if strict:
            # A running IOC has not seen what was done on the front panels since its last use.
            for status in [each.refresh.set(1) for each in bench.instruments.values()]:
                status.wait()
        yield bench


@contextlib.contextmanager
def _reserved(described: BenchFile) -> Iterator[None]:
    import filelock

    path = Path(tempfile.gettempdir(), f"ampm-bench-{described.ioc.port}.lock")
    lock = filelock.FileLock(path, mode=0o666)
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise MeasurementError(
            "Another ampm session is using this bench.", "Wait for it to end, or close it."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _check_same_file(described: BenchFile) -> None:
    import ophyd

    signal = ophyd.EpicsSignalRO(described.digest_pv, name="digest", string=True)
    try:
        digest = signal.get(connection_timeout=15, timeout=15)
    except TimeoutError:
        digest = None
    finally:
        signal.destroy()
    if digest != described.digest:
        raise InputError(
            f"What runs at {launch.address(described)} is not the IOC of this bench file.",
            "Restart `ampm ioc` after changing the file, or change port under [ioc].",
        )
