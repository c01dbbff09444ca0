"""An ophyd control layer that calls the simulated instruments directly.

Plans, devices and callbacks run unchanged, several times faster than over Channel Access.
"""

import itertools
import threading
import time
import types
from unittest import mock

import ophyd
from bluesky import RunEngine
from bluesky.utils import DuringTask

from ampm_bluesky.analysis import Settings
from ampm_bluesky.contract.fields import pv_prefix, pv_suffix
from ampm_bluesky.contract.roles import INSTRUMENTS
from ampm_bluesky.devices import Bench
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.drivers import simulated_instruments
from ampm_bluesky.ioc_sim.faults import Faults
from ampm_bluesky.ioc_sim.presets import DEFAULT_PRESET, configured
from ampm_bluesky.ioc_sim.state import BenchState
from tests import benches

_STATE = {"Status": "status", "Error": "error", "Identity": "identity", "Clock": "time"}
_numbers = itertools.count()


class _Pv:
    _reference_count = 0
    connected = True

    def __init__(self, pvname, instrument):
        self.pvname, self._instrument = pvname, instrument
        self._suffix = pvname.rsplit(":", 1)[1].removesuffix("_RBV")
        fields = (*instrument.role.settings, *instrument.role.readings)
        fields += instrument.role.optional_readings
        self._field = {pv_suffix(field.name): field.name for field in fields}.get(self._suffix)

    def get_with_metadata(self, **_):
        instrument = self._instrument
        if self._suffix in _STATE:
            value = getattr(instrument, _STATE[self._suffix])
        elif self._suffix == "Unchecked":
            value = ""
        else:
            value = (instrument.values | instrument.readings | instrument.optional_readings).get(
                self._field, 0
            )
        return {"value": str(value) if isinstance(value, str) else value, "timestamp": time.time()}

    def put(self, value, callback=None, **_):
        if self._field:
            self._instrument.set(self._field, value if isinstance(value, str) else float(value))
        else:
            getattr(self._instrument, self._suffix.lower())()
        if callback:
            callback()

    def get_all_metadata_callback(self, callback, timeout):
        callback(self.pvname, {})


class Lab:
    """A simulated bench with a RunEngine. Keyword arguments are the tables of a --sim-config.

    They apply on top of `preset`, key by key.
    `state` is the simulator's truth, and `documents` holds all that was emitted.
    """

    _engine = None

    def __init__(self, seed=0, settings=None, absent=(), preset=DEFAULT_PRESET, **config):
        self.config = configured(preset, config, "the test")
        self.state = BenchState(self.config, seed)
        self.documents, self.subscribers = [], []
        self.connect(simulated_instruments(self.state), settings=settings, absent=absent)

    def connect(self, served, absent=(), **options):
        """Begin a new session, with new devices on these served instruments."""
        prefix, self.served = f"DIRECT{next(_numbers)}:", served
        by_prefix = {pv_prefix(prefix, name): each for name, each in self.served.items()}
        announcements = []

        def get_pv(pvname, connection_callback, access_callback, **_):
            pv = _Pv(pvname, by_prefix[pvname.rsplit(":", 1)[0] + ":"])
            announcements.append((pv, connection_callback, access_callback))
            return pv

        quiet = types.SimpleNamespace(run=lambda *args, **kwargs: None)
        layer = types.SimpleNamespace(
            name="direct",
            get_pv=get_pv,
            release_pvs=lambda *pvs: None,
            thread_class=threading.Thread,
            get_dispatcher=lambda: types.SimpleNamespace(get_thread_context=lambda name: quiet),
        )
        absent = {*absent, *(INSTRUMENTS.keys() - served.keys())}
        options.setdefault("receiver", "receiver" in served)
        with mock.patch.object(ophyd, "cl", layer):
            self.bench = Bench(prefix, name="bench", absent=absent, **options)
        for pv, connected, access in announcements:
            access(True, True, pv=pv)
            connected(pvname=pv.pvname, conn=True, pv=pv)

    @property
    def engine(self):
        """One for the whole process, since each has a thread that never ends."""
        if Lab._engine is None or (Lab._engine.state != "idle" and not self.documents):
            Lab._engine = RunEngine(
                call_returns_result=True, context_managers=[], during_task=DuringTask()
            )
        return Lab._engine

    def run(self, plan):
        """The plan's return value."""
        collect = lambda name, doc: self.documents.append((name, doc))  # noqa: E731
        return self.engine(plan, [*self.subscribers, collect]).plan_result

    def inject(self, **faults):
        self.state.inject(Faults(**faults))

    def calibrated(self, calibration):
        """Put in force a calibration that was made on a bench with the same truth."""
        self.bench.calibration.put(calibration)
        return self


def stated_lab(seed=0, **config):
    """A Lab whose settings state the default bench's figures, whatever `config` changes."""
    return Lab(seed, Settings(**benches.stated(SimConfig())), **config)
