"""Opens a bench: starts its IOC where that is ours to do, and connects the devices."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from ampm_bluesky.config import load
from ampm_bluesky.errors import InputError
from ampm_bluesky.ioc._process import wait_until_serving
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.launch import simulator_process
from ampm_bluesky.loopback import HOST, free_port, loopback_environment

if TYPE_CHECKING:
    from ampm_bluesky.analysis import Settings
    from ampm_bluesky.devices import Bench

_ports: list[int] = []


@contextlib.contextmanager
def _searching_only(port: int) -> Iterator[None]:
    """Confine this process's searches to the loopback ports of our own IOCs, for a while."""
    libca = sys.modules.get("epics.ca")
    if getattr(libca, "libca", None) is not None and _uses_pyepics():
        raise InputError(
            "pyepics is already running here, and cannot learn the simulator's address.",
            "Open the bench before ophyd is imported, or set OPHYD_CONTROL_LAYER=caproto.",
        )
    _ports.append(port)
    wanted = loopback_environment(port)
    wanted["EPICS_CA_ADDR_LIST"] = " ".join(f"{HOST}:{each}" for each in _ports)
    wanted["OPHYD_CONTROL_LAYER"] = os.environ.get("OPHYD_CONTROL_LAYER", "caproto")
    before = {name: os.environ.get(name) for name in wanted}
    os.environ.update(wanted)
    try:
        yield
    finally:
        _ports.remove(port)
        # Without the variables, a client still looking for the IOC would start to broadcast.
        os.environ.update({name: value for name, value in before.items() if value is not None})


def _uses_pyepics() -> bool:
    return bool(getattr(getattr(sys.modules.get("ophyd"), "cl", None), "name", "") == "pyepics")


@contextlib.contextmanager
def simulated_bench(
    config: str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    settings: "Settings | str | os.PathLike[str] | None" = None,
) -> Iterator["Bench"]:
    """Start a simulated bench in its own process, on loopback, and yield its devices.

    `config` is a TOML file that overrides the default bench, and `settings` may be one too.
    This process's Channel Access searches stay on loopback while the block runs.
    """
    truth, port = load(SimConfig, None if config is None else Path(config)), free_port()
    # A prefix of its own, so that no other IOC can answer for it.
    prefix = f"SIM{port}:"
    with _searching_only(port), simulator_process(truth, seed, port, prefix) as child:
        from ampm_bluesky.analysis import Settings
        from ampm_bluesky.devices import Bench

        if not isinstance(settings, Settings):
            settings = load(Settings, None if settings is None else Path(settings))
        wait_until_serving(child)
        bench = Bench(prefix, name="bench", settings=settings)
        try:
            bench.wait_for_connection(timeout=60)
            yield bench
        finally:
            bench.destroy()
