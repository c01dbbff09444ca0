"""The IOC of a real bench."""

import ipaddress
import os
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

from ampm_bluesky.contract.bench_file import BenchFile, InstrumentEntry, is_switch
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.contract.safety import before_connecting
from ampm_bluesky.errors import InputError
from ampm_bluesky.ioc.cables import ManualSwitch, WiredSwitch
from ampm_bluesky.ioc.clock import Clock
from ampm_bluesky.ioc.driver import Driver, Partner
from ampm_bluesky.ioc.facility import FacilityDriver
from ampm_bluesky.ioc.group import text_channel
from ampm_bluesky.ioc.instrument import ServedInstrument
from ampm_bluesky.ioc.interlock import BlindSwitch, interlocked
from ampm_bluesky.ioc.registry import driver_class
from ampm_bluesky.ioc.server import build_pvdb, serve
from ampm_bluesky.loopback import HOST


def make_driver(name: str, entry: InstrumentEntry) -> Driver:
    role = INSTRUMENTS[name]
    if entry.manual:
        return ManualSwitch(role)
    if entry.pvs:
        return FacilityDriver(name, role, entry)
    try:
        made = driver_class(entry.driver, name)(entry.resource, **entry.options)
    except InputError as error:
        raise InputError(f"instruments.{name}: {error.cause}", error.remedy) from None
    except Exception as error:
        raise InputError(
            f"instruments.{name}: the driver cannot be made: {error}.",
            "It is called as Class(resource, **options).",
        ) from None
    if is_switch(name) and isinstance(routes := entry.options.get("routes"), dict):
        choice = role.setting("route")
        if unknown := [route for route in routes if not choice.allows(route)]:
            raise InputError(
                f"instruments.{name} has no route '{unknown[0]}'.", f"It has {choice.domain}."
            )
    if isinstance(made, BlindSwitch):
        made.name = name
    return made


def bench_instruments(bench: BenchFile, clock: Clock) -> dict[str, ServedInstrument]:
    """Connect to every instrument. One that does not answer says so in its status."""
    drivers = {name: make_driver(name, entry) for name, entry in bench.present.items()}
    for name, driver in drivers.items():
        driver.clock, driver.timeout_s = clock, bench.present[name].timeout_s
    for driver in drivers.values():
        if isinstance(driver, Partner):
            driver.meet(drivers)
    guarded = interlocked(drivers)

    def connect(name: str) -> ServedInstrument:
        return ServedInstrument(INSTRUMENTS[name], guarded[name], clock, bench.limits.of(name))

    served = {}
    blind = [name for name, driver in drivers.items() if isinstance(driver, BlindSwitch)]
    for (name, setting), value in before_connecting(blind).items():
        if name in drivers:
            served[name] = connect(name)
            served[name].set(setting, value)
    others = [name for name in drivers if name not in served]
    with ThreadPoolExecutor(len(others)) as pool:  # so that time-outs do not add up
        served |= zip(others, pool.map(connect, others), strict=True)
    for name in bench.wired:
        served[name] = ServedInstrument(INSTRUMENTS[name], WiredSwitch(INSTRUMENTS[name]), clock)
    return served


def serve_bench(
    bench: BenchFile,
    on_ready: Callable[[Mapping[str, ServedInstrument]], None],
    clock: Clock | None = None,
) -> None:
    """Serve until interrupted. The environment says where a facility's IOCs are."""
    ioc = bench.ioc
    beacons = {"EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO", "EPICS_CAS_BEACON_ADDR_LIST": HOST}
    local = all(ipaddress.ip_address(interface).is_loopback for interface in ioc.interfaces)
    os.environ.update(beacons if local else beacons | dict(os.environ))
    instruments = bench_instruments(bench, clock or Clock())
    pvdb = build_pvdb(instruments, ioc.prefix, blocking=True)
    pvdb[bench.digest_pv] = text_channel(bench.digest)
    serve(pvdb, lambda: on_ready(instruments), ioc.interfaces, ioc.port)
