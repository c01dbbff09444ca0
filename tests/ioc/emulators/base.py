"""A command interpreter, and a rack that serves interpreters on loopback sockets."""

import re
import selectors
import socket
import threading

from ampm_bluesky.ioc import DriverError, Status
from ampm_bluesky.ioc.drivers import visa
from ampm_bluesky.ioc_sim.drivers import SimulatedDriver
from ampm_bluesky.ioc_sim.state import VirtualClock

BOOLEANS = {"ON": "1", "OFF": "0"}


class Emulator:
    """`power_on` lists the plain settings. A method `set_A_B` or `get_A_B` handles `A:B`.

    Any other command is an error, so a driver cannot send one unnoticed. It starts in the state
    `left_over`, which is the worst that its last user could have left.
    """

    name = "Emulated"
    power_on = {}  # noqa: RUF012
    left_over = {}  # noqa: RUF012
    terminator = b"\n"
    unread = b""  # what a terminal server has kept for the next connection
    grammar = re.compile(r":?([*A-Z0-9:]+)(\??)\s*(.*)")

    def __init__(self, state, instrument, bench=None):
        """`bench` takes its settings in place of the simulator."""
        self.state, self.bench = state, bench or SimulatedDriver(state, instrument)
        self.errors, self.log = [], []
        self.held = None  # a list keeps answers back, as a busy instrument would
        self.set_RST("")
        self.values |= self.left_over

    def still_left(self, *keys):
        """Those of the keys, by default all, that are still as the last user left them."""
        return [
            key for key in keys or self.left_over if self.values.get(key) == self.left_over[key]
        ]

    def set_RST(self, _):
        self.values = dict(self.power_on)

    def set_CLS(self, _):
        self.errors.clear()

    def set_WAI(self, _):
        pass

    def get_IDN(self, _):
        return self.name

    def get_OPC(self, _):
        return 1

    def get_SYST_ERR(self, _):
        return self.errors.pop(0) if self.errors else '+0,"No error"'

    def clamp(self, value, low, high):
        if not low <= value <= high:
            self.errors.append('-222,"Data out of range"')
        return min(high, max(low, value))

    def changed(self):
        """Pass the settings on to the simulated bench."""

    def drive(self, **settings):
        for name, value in settings.items():
            if self.bench.query(name) != value:
                self.bench.write(name, value)

    def measure(self):
        try:
            return self.bench.measure(), Status.OK
        except DriverError as error:
            return None, error.status

    def handle(self, line):
        for command in filter(None, (part.strip() for part in line.upper().split(";"))):
            self.log.append(command)
            header, query, argument = self.grammar.fullmatch(command).groups()
            argument = BOOLEANS.get(argument, argument)
            answer = self.execute(header, bool(query), argument)
            if not query:
                self.changed()
            if answer is not None:
                yield answer if isinstance(answer, bytes) else str(answer).encode()

    def execute(self, header, query, argument):
        name = f"{'get' if query else 'set'}_{header.lstrip('*').replace(':', '_')}"
        if hasattr(self, name):
            return getattr(self, name)(argument)
        if header not in self.values:
            self.errors.append(f'-113,"Undefined header;{header}"')
        elif query:
            return self.values[header]
        else:
            self.values[header] = argument
        return None


class Rack(VirtualClock):
    """Also the IOC's clock: a wait first lets every command that was sent take effect."""

    def __init__(self, state):
        self.state, self.emulators, self.resources = state, {}, {}
        self._selector, self._lock = selectors.DefaultSelector(), threading.RLock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def now(self):
        return self.state.clock.now()

    def wait(self, seconds):
        self._pump()
        self.state.clock.wait(seconds)

    def add(self, name, emulator):
        server = socket.create_server(("127.0.0.1", 0))
        self._selector.register(server, selectors.EVENT_READ, (emulator, None))
        self.emulators[name] = emulator
        self.resources[name] = f"TCPIP::127.0.0.1::{server.getsockname()[1]}::SOCKET"

    def close(self):
        self._closing.set()
        self._thread.join()
        for key in list(self._selector.get_map().values()):
            key.fileobj.close()
        self._selector.close()
        for resource in self.resources.values():  # a later rack may get the same port
            visa._sessions.pop(resource, None)

    def _serve(self):
        while not self._closing.is_set():
            if self._selector.select(0.05):
                self._pump()

    def _pump(self):
        with self._lock:
            while ready := self._selector.select(0):
                for key, _ in ready:
                    self._read(key.fileobj, *key.data)

    def _read(self, stream, emulator, pending):
        if pending is None:
            client = stream.accept()[0]
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._selector.register(client, selectors.EVENT_READ, (emulator, bytearray()))
            client.sendall(emulator.unread)
            emulator.unread = b""
            return
        try:
            received = stream.recv(65536)
        except ConnectionError:
            received = b""
        if not received:
            self._selector.unregister(stream)
            stream.close()
            return
        *lines, pending[:] = (pending + received).split(b"\n")
        for line in lines:
            for answer in emulator.handle(line.decode()):
                if emulator.held is None:
                    stream.sendall(answer + emulator.terminator)
                else:
                    emulator.held.append((stream, answer + emulator.terminator))
