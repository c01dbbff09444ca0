"""What all VISA drivers share: one session per resource, time-outs and error queues."""

import contextlib
import re
import socket
import threading
import warnings
from collections.abc import Iterator, Mapping
from typing import ClassVar

from pydantic import Field

from ampm_bluesky.config import Model, validate
from ampm_bluesky.contract.fields import Measured, Status, Value
from ampm_bluesky.errors import InputError, missing_extra
from ampm_bluesky.ioc.driver import Driver, DriverError

try:
    import pyvisa
    from pymeasure.adapters import VISAAdapter
    from pymeasure.instruments import Instrument, SCPIMixin
except ImportError:
    raise missing_extra("A VISA instrument", "instruments") from None

_LONGEST_ERROR_QUEUE = 40
_QUIET_MS = 100  # a serial line that is silent for so long holds no old answer
_loading = threading.Lock()  # PyVISA loads its back end on first use, in no thread-safe way


class VisaOptions(Model):
    visa_library: str = ""  # "@py" for pyvisa-py; empty lets PyVISA choose
    visa: dict[str, int | float | str] = Field(default_factory=dict)  # such as baud_rate
    rs232: bool = False  # for a serial instrument behind a terminal server or a VISA alias
    accept_model: str = ""  # part of the identity of another model that has the same commands


class _Session:
    """Shared by the drivers of one resource, such as the switches of one box."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.adapter: VISAAdapter | None = None
        self.failed = False

    def open(self, resource: str, options: VisaOptions, defaults: Mapping[str, Value]) -> None:
        attributes: dict[str, Value] = {
            "read_termination": "\n",
            "write_termination": "\n",
            **defaults,
        }
        attributes |= options.visa
        try:
            with _loading:
                self.manager = pyvisa.ResourceManager(options.visa_library)
            self.adapter = VISAAdapter(resource, options.visa_library, **attributes)
        except Exception as error:  # the back ends raise anything, a bare Exception included
            raise DriverError(Status.ERROR, f"cannot open {resource}: {error}") from error
        connection = self.adapter.connection
        # Nagle's algorithm holds a query that follows a write for 40 ms, and pyvisa-py does
        # not implement the attribute that turns it off.
        native = getattr(connection.visalib, "sessions", {}).get(connection.session)
        if isinstance(stream := getattr(native, "interface", None), socket.socket):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif self.failed:
            with contextlib.suppress(pyvisa.Error, NotImplementedError):
                connection.clear()  # a bus instrument keeps an unread answer across sessions

    def drain(self) -> None:
        """Discard what a serial line or its terminal server kept for the last connection."""
        assert self.adapter is not None
        connection = self.adapter.connection
        timeout, connection.timeout = connection.timeout, _QUIET_MS
        with contextlib.suppress(pyvisa.VisaIOError):
            for _ in range(_LONGEST_ERROR_QUEUE):
                connection.read_raw()
        connection.timeout = timeout

    def drop(self) -> None:
        adapter, self.adapter, self.failed = self.adapter, None, True
        if adapter is not None:
            with contextlib.suppress(Exception):
                adapter.connection.close()


_sessions: dict[str, _Session] = {}


class VisaDriver(Driver):
    """An instrument behind VISA. A subclass gives `apply`, `read_back` and `acquire`.

    `self.instrument` is its pymeasure `model`, connected on first use and after any failure.
    """

    model: ClassVar[type[Instrument]]
    Options: ClassVar[type[VisaOptions]] = VisaOptions
    makes: ClassVar[tuple[str, ...]] = ()  # one of these is in the identity of the right model
    serial: ClassVar[Mapping[str, Value]] = {}  # attributes for an RS-232 resource

    def __init__(self, resource: str, **options: object) -> None:
        if not resource:
            raise InputError(
                "The driver has no resource.", 'Add one, like resource = "GPIB0::8::INSTR".'
            )
        self.resource = resource
        self.options = validate(self.Options, options, "its options")
        self.is_serial = self.options.rs232 or resource.upper().startswith(("ASRL", "COM"))
        self.instrument: Instrument = None  # until the first use
        self._session = _sessions.setdefault(resource, _Session())
        self._name = ""

    def identify(self) -> str:
        return str(self.instrument.ask("*IDN?")).strip()

    def prepare(self) -> None:
        """Put right whatever the role has no setting for. Runs on connecting and on a refresh."""

    def apply(self, setting: str, value: Value) -> None:
        """Send one setting."""
        raise DriverError(Status.ERROR, f"{type(self).__name__} has no apply method")

    def read_back(self, setting: str) -> Value:
        """Ask for one setting."""
        raise DriverError(Status.ERROR, f"{type(self).__name__} has no read_back method")

    def acquire(self) -> Mapping[str, Measured]:
        """Take the role's readings."""
        return {}

    def check_errors(self) -> None:
        """Wait for the commands sent so far, and raise `DriverError` if one failed."""

    def identity(self) -> str:
        with self._connected(refresh=True):
            return self._name

    def write(self, setting: str, value: Value) -> None:
        with self._connected():
            self.apply(setting, value)
            self.check_errors()

    def query(self, setting: str) -> Value:
        with self._connected():
            return self.read_back(setting)

    def measure(self) -> Mapping[str, Measured]:
        with self._connected():
            readings = self.acquire()
            self.check_errors()
            return readings

    @contextlib.contextmanager
    def patience(self, seconds: float) -> Iterator[None]:
        """Lengthen the time-out for a measurement that takes so long."""
        connection = self.instrument.adapter.connection
        connection.timeout = 1000 * (self.timeout_s + seconds)
        try:
            yield
        finally:
            connection.timeout = 1000 * self.timeout_s

    @contextlib.contextmanager
    def _connected(self, refresh: bool = False) -> Iterator[None]:
        session = self._session
        with session.lock:
            try:
                if session.adapter is None:
                    self._open()
                if self.instrument is None or self.instrument.adapter is not session.adapter:
                    with warnings.catch_warnings(action="ignore", category=FutureWarning):
                        self.instrument = self.model(session.adapter)
                    self._name = ""
                if refresh or not self._name:
                    self._introduce()
                yield
            except DriverError:
                raise
            except Exception as error:
                # An answer that comes late would be taken for the next one, so start afresh.
                session.drop()
                if getattr(error, "error_code", 0) == pyvisa.constants.StatusCode.error_timeout:
                    raise DriverError(Status.TIMEOUT, self._no_answer()) from error
                raise DriverError(Status.ERROR, f"{self.resource}: {error}") from error

    def _open(self) -> None:
        waits = dict.fromkeys(("timeout", "open_timeout"), int(1000 * self.timeout_s))
        line = dict(self.serial) if self.is_serial else {}
        if self.resource.upper().startswith("TCPIP"):
            # A terminal server keeps the baud rate and the framing itself.
            line = {key: value for key, value in line.items() if key.endswith("termination")}
        self._session.open(self.resource, self.options, {**waits, **line})
        if self.is_serial:
            self._session.drain()

    def _no_answer(self) -> str:
        message = f"no answer from {self.resource}"
        if self.serial and not self.is_serial and not self.resource.upper().startswith("GPIB"):
            message += ": if that leads to its RS-232 port, give options.rs232 = true"
        return message

    def _introduce(self) -> None:
        self._name, name = "", self.identify()
        # Another model's commands could mean something else, so none is sent.
        makes = (self.options.accept_model.upper(),) if self.options.accept_model else self.makes
        if makes and not any(make in name.upper() for make in makes):
            self._session.drop()  # it may have been a late answer to another question
            raise DriverError(
                Status.ERROR,
                f"{self.resource} is '{name[:70]}', not {' or '.join(makes)}: check the address, "
                "or name a model with the same commands in options.accept_model",
            )
        with contextlib.suppress(DriverError):
            self.check_errors()  # whatever the last user left
        self.prepare()
        self.check_errors()
        self._name = name


class _Scpi(SCPIMixin, Instrument):
    def __init__(self, adapter: VISAAdapter) -> None:
        super().__init__(adapter, "SCPI instrument")


class ScpiDriver(VisaDriver):
    """A `VisaDriver` for an instrument with an SCPI error queue."""

    model: ClassVar[type[Instrument]] = _Scpi

    def send(self, *commands: str) -> None:
        for command in commands:
            self.instrument.write(command)

    def number(self, query: str) -> float:
        return float(self.instrument.ask(query))

    def fitted_options(self) -> set[str]:
        """The factory options, such as {"1E1", "UNT"}."""
        return set(re.findall(r"\w+", self.instrument.ask("*OPT?").upper()))

    def switch_off_if_fitted(self, *headers: str) -> None:
        """For functions that only some units have. The others reject the command."""
        self.send_if_fitted(*(f"{header} OFF" for header in headers))

    def send_if_fitted(self, *commands: str) -> None:
        """Send commands that a unit may reject, and forget its errors."""
        self.check_errors()
        self.send(*commands)
        with contextlib.suppress(DriverError):
            self.check_errors()

    def check_errors(self) -> None:
        self.instrument.ask("*OPC?")
        errors = []
        for _ in range(_LONGEST_ERROR_QUEUE):
            answer = self.instrument.ask("SYST:ERR?").strip()
            if int(answer.partition(",")[0]) == 0:
                break
            errors.append(answer)
        if errors:
            text = "; ".join(errors)
            if "overload" in text.lower():
                raise DriverError(Status.OVERLOAD, text)
            # SCPI's -221 to -224 are about the value, not the command or the hardware.
            refused = all(-224 <= int(error.partition(",")[0]) <= -221 for error in errors)
            raise DriverError(Status.REFUSED if refused else Status.ERROR, text)
