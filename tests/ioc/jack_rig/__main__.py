"""The analog bench as a JACK client, with its generators and selectors on loopback sockets."""

import collections
import json
import threading
import time
from pathlib import Path

import jack
import numpy as np

from ampm_bluesky.ioc.process import announce, receive_request
from tests.ioc.emulators.base import Emulator, Rack
from tests.ioc.emulators.generators import Dsg, Smb
from tests.ioc.jack_rig import DEVICE, PERIOD
from tests.ioc.jack_rig.analog import RATE, AnalogBench

request = json.loads(receive_request())
bench, played = AnalogBench(), collections.deque(maxlen=20 * RATE // PERIOD)
pace = 0  # periods that a cycle is made to last


class Selectors(Emulator):
    name = "Emulated selectors"

    def set_A(self, port):
        self.drive(a=port.lower())

    def set_B(self, port):
        self.drive(b=port.lower())


class Probe(Emulator):
    """The test's own hands and eyes."""

    def get_MARK(self, _):
        played.clear()
        return 1

    def get_PLAYED(self, _):
        """Saves what the card has played since the mark."""
        np.save(request["played"], np.concatenate([np.empty((2, 0)), *played.copy()], axis=1))
        return 1

    def get_PACE(self, argument):
        """At 1 the server freewheels, and this client keeps time for it. Else it has its clock."""
        global pace
        if (pace == 1) != (argument == "1"):
            client.set_freewheel(argument == "1")
        pace = int(argument)
        return 1


def connect():
    deadline = time.monotonic() + 60
    while True:
        try:
            return jack.Client(DEVICE, use_exact_name=True, no_start_server=True)
        except jack.JackOpenError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.1)


client = connect()
drives = [client.inports.register(name) for name in ("i", "q")]
channels = [client.outports.register(name) for name in ("a", "b")]


@client.set_process_callback
def process(frames):
    global due
    played.append(block := np.array([port.get_array() for port in drives]))
    for port, samples in zip(channels, bench.process(block), strict=True):
        port.get_array()[:] = samples
    now = time.monotonic()
    due = max(now, due + pace * frames / RATE)
    time.sleep(due - now)


due = time.monotonic()
client.activate()
rack = Rack(None)
rack.add("carrier", Smb(None, "carrier", bench.carrier))
rack.add("receiver", Dsg(None, "receiver", bench.lo))
rack.add("selectors", Selectors(None, "selectors", bench.routes))
rack.add("probe", Probe(None, "probe", bench.routes))
Path(request["resources"]).write_text(json.dumps(rack.resources))
announce()
threading.Event().wait()
