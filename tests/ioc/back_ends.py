"""The instruments of a bench, served without Channel Access."""

import contextlib

from ampm_bluesky.contract.bench_file import BenchFile
from ampm_bluesky.ioc import Status
from ampm_bluesky.ioc.bench import bench_instruments
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.drivers import simulated_instruments
from ampm_bluesky.ioc_sim.state import BenchState
from tests.ioc.emulators.bench import emulated_bench


class Bench:
    def __init__(self, state, instruments, emulators=None):
        self.state, self.instruments, self.emulators = state, instruments, emulators

    def __getitem__(self, name):
        return self.instruments[name]

    def set(self, name, **settings):
        for setting, value in settings.items():
            self[name].set(setting, value)
            assert (self[name].status, self[name].error) == (Status.OK, "")

    def read(self, name):
        self[name].trigger()
        assert (self[name].status, self[name].error) == (Status.OK, "")
        return dict(self[name].readings)

    def modulate(self, i=0.3, q=0.2):
        self.set("audio", frequency=1024.0, amplitude_i=i, amplitude_q=q, output="on")
        self.set("injection", route="on")
        for selector in ("selector", "selector_a"):
            self.set(selector, route="power_detector")
        self.set("lockin", sensitivity=0.01)


def says(instrument, status, *words):
    assert instrument.status == status, instrument.error
    assert len(instrument.error) < 256  # the length of the PV
    assert all(word in instrument.error for word in words), instrument.error


def simulated():
    state = BenchState(SimConfig(), 1)
    return Bench(state, simulated_instruments(state))


@contextlib.contextmanager
def emulated(limits=None, **models):
    rack, table = emulated_bench(**models)
    with contextlib.closing(rack):
        described = BenchFile(instruments=table, limits=limits or {"carrier_dbm": 20})
        yield Bench(rack.state, bench_instruments(described, rack), rack.emulators)


@contextlib.contextmanager
def alone(name, emulator=None, timeout_s=60.0, **options):
    """One instrument and its emulator. `emulator` makes that from the simulator's state."""
    box = "multiplexer" if name == "selector" else name
    rack, table = emulated_bench(emulators={box: emulator} if emulator else None)
    entry = table[name] | {"timeout_s": timeout_s}
    entry["options"] |= options
    with contextlib.closing(rack):
        yield (
            bench_instruments(BenchFile(instruments={name: entry}), rack)[name],
            rack.emulators[box],
        )
