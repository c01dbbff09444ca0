"""A two-channel Keysight 33500 as the audio source: channel 1 drives I, channel 2 drives Q."""

import math

from pydantic import Field
from pymeasure.instruments.agilent import Agilent33500

from ampm_bluesky.contract.fields import Status, Value
from ampm_bluesky.ioc.driver import DriverError
from ampm_bluesky.ioc.drivers.visa import ScpiDriver, VisaOptions

# Peak, into an open circuit. pymeasure's own floor is five times higher.
_FLOOR_V, _CEILING_V = 1e-3, 10.0
_SOURCE_OHM = 50.0
_CHANNELS = {"i": 1, "q": 2}
# All that bears on the outputs and the sync, but for the role's settings.
_CHANNEL_STATE = (
    *(f"SOUR{{}}:{kind}:STAT" for kind in ("AM", "FM", "PM", "PWM", "FSK", "BPSK", "SUM", "BURS")),
    *(f"SOUR{{}}:VOLT:{key}" for key in ("UNIT", "RANG:AUTO", "COUP", "LIM:STAT")),
    *(f"SOUR{{}}:{key}" for key in ("FUNC", "FREQ:MODE", "FREQ:COUP", "TRAC", "COMB:FEED")),
    *(f"OUTP{{}}:{key}" for key in ("LOAD", "MODE", "SYNC:POL")),
)
_STATE = (
    *(header.format(n) for header in _CHANNEL_STATE for n in _CHANNELS.values()),
    *("UNIT:ANGL", "OUTP:SYNC", "OUTP:SYNC:SOUR"),
)


class AudioOptions(VisaOptions):
    load_ohm: float = Field(gt=0)  # each arm's input resistance; no default could be right
    pad_db: float = Field(default=0.0, ge=0, le=60)  # a 50 Ω attenuator on each output
    range_v: float = Field(default=2.0, gt=0, le=10)  # the largest peak plus dc at the load


def _four_digits(volts: float) -> str:
    # The generator resolves four digits, but answers a query with all that it was sent.
    return f"{volts:.3e}"


class Keysight33500(ScpiDriver):
    """Works in open-circuit volts, since the generator's load setting only rescales numbers.

    The output attenuator is held on one range, because each range has its own gain error, which
    would pass for an error of the modulator. Both channels always run: an amplitude under the
    floor comes out as the floor, and reads back so. The DC function would give a true zero, but
    it stops the sync. On a held range the floor is only a few steps of the DAC, so the way to a
    lower one is a pad.
    """

    model = Agilent33500
    Options = AudioOptions
    options: AudioOptions
    instruments = ("audio",)
    makes = ("335", "336")

    def __init__(self, resource: str, **options: object) -> None:
        super().__init__(resource, **options)
        load = self.options.load_ohm
        self._gain = 10 ** (-self.options.pad_db / 20) * load / (load + _SOURCE_OHM)
        self._range_v = min(_CEILING_V, self.options.range_v / self._gain)
        self._as_set_up: list[str] = []

    def prepare(self) -> None:
        if self._as_set_up and self._state() == self._as_set_up:
            return
        self.send("*RST", "UNIT:ANGL DEG", "OUTP:SYNC:SOUR CH1", "OUTP:SYNC ON")  # outputs off
        for n in _CHANNELS.values():
            self.send(f"OUTP{n}:LOAD INF", f"SOUR{n}:VOLT:UNIT VPP")
            self.send(f"SOUR{n}:VOLT {_four_digits(2 * self._range_v)}")
            self.send(f"SOUR{n}:VOLT:RANG:AUTO OFF", f"SOUR{n}:VOLT {2 * _FLOOR_V}")
        self.instrument.phase_sync()
        self._as_set_up = self._state()

    def _state(self) -> list[str]:
        return [self.instrument.ask(f"{header}?") for header in _STATE]

    def apply(self, setting: str, value: Value) -> None:
        kind, _, arm = setting.partition("_")
        if setting == "output":
            self.instrument.ch_1.output = self.instrument.ch_2.output = value
        elif setting == "frequency":
            self.instrument.ch_1.frequency = self.instrument.ch_2.frequency = value
            self.instrument.phase_sync()  # they ran apart between the two commands
        elif setting == "phase_q":
            self.instrument.ch_2.phase = round(math.degrees(float(value)), 3)
        else:
            self._apply_volts(kind, arm, float(value))

    def _apply_volts(self, kind: str, arm: str, value: float) -> None:
        n, other = _CHANNELS[arm], "offset" if kind == "amplitude" else "amplitude"
        limit = self._range_v * self._gain
        if abs(value) + abs(float(self.read_back(f"{other}_{arm}"))) > limit:
            message = f"peak plus dc would exceed {limit:.3g} V: raise range_v, or lower pad_db"
            raise DriverError(Status.REFUSED, message)
        volts = value / self._gain
        if kind == "offset":
            self.send(f"SOUR{n}:VOLT:OFFS {_four_digits(volts)}")
            return
        # A phase of 180° on channel 1 would take the sync with it. Polarity does not.
        self.send(f"SOUR{n}:VOLT {_four_digits(2 * max(abs(volts), _FLOOR_V))}")
        self.send(f"OUTP{n}:POL {'INV' if volts < 0 else 'NORM'}")

    def read_back(self, setting: str) -> Value:
        kind, _, arm = setting.partition("_")
        one, two = self.instrument.ch_1, self.instrument.ch_2
        if setting == "output":
            return "on" if self._common("OUTP{}?") else "off"
        if setting == "frequency":
            return self._common("SOUR{}:FREQ?")
        if setting == "phase_q":
            return math.radians(two.phase - one.phase)
        n = _CHANNELS[arm]
        if kind == "offset":
            return self.number(f"SOUR{n}:VOLT:OFFS?") * self._gain
        sign = -1 if self.instrument.ask(f"OUTP{n}:POL?").startswith("INV") else 1
        return sign * self.number(f"SOUR{n}:VOLT?") / 2 * self._gain

    def _common(self, query: str) -> float:
        first, second = (self.number(query.format(n)) for n in _CHANNELS.values())
        if first != second:
            raise DriverError(Status.ERROR, f"the two channels differ in {query.format('')}")
        return first
