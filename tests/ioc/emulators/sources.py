"""The E8257D, the 33500 and the switches."""

import cmath
import math
import re

from ampm_bluesky.ioc_sim.drivers import SimulatedDriver
from tests.ioc.emulators.base import Emulator


def number(argument):
    return float(argument.split()[0])


class E8257D(Emulator):
    """The options follow QCoDeS's driver (1E1) and pyHegel's (UNT, UNU). The status bits follow
    Keysight's Signal Generators Programming Guide."""

    name = "Agilent Technologies, E8257D, SIMULATED, C.06.10"
    power_on = {  # noqa: RUF012
        **dict.fromkeys(["POW:OFFS", "POW:REF:STAT", "FREQ:OFFS:STAT", "FREQ:REF:STAT"], "0"),
        **dict.fromkeys(["AM:STAT", "PM:STAT", "FM:STAT", "OUTP", "PHAS", "CORR"], "0"),
        **dict.fromkeys(["AM2:STAT", "PM2:STAT", "FM2:STAT", "PULM:STAT"], "0"),
        **{"UNIT:POW": "DBM", "POW:MODE": "FIX", "FREQ:MODE": "CW", "FREQ:MULT": "1"},
        **{"POW:ALC": "1", "POW:ALC:SOUR": "INT", "POW:ATT:AUTO": "1"},
        **{"OUTP:MOD": "1", "FM:SOUR": "INT", "FM:INT:FUNC:SHAP": "SINE"},
        **{"FREQ": 100e6, "POW": -30.0, "FM:DEV": 1e3, "FM:INT:FREQ": 400.0},
    }
    leveling = {"POW:ALC": "0", "POW:ALC:SOUR": "DIOD", "POW:ATT:AUTO": "0", "CORR": "1"}  # noqa: RUF012
    modulations = dict.fromkeys(["AM:STAT", "AM2:STAT", "FM2:STAT", "PM2:STAT", "PULM:STAT"], "1")
    left_over = leveling | modulations
    needs = (("UNT", r"[AFP]M2?:|OUTP:MOD"), ("UNU", "PULM:"), ("1E1", "POW:ATT"))
    leveled_dbm = 17.0
    frequency_status = 0

    def __init__(self, state, instrument, options=("520", "1E1", "UNT", "UNU")):
        super().__init__(state, instrument)
        self.instrument, self.options = instrument, options
        self.reference = "INT" if instrument == "carrier" else "EXT"  # it takes one that it finds
        self.lowest_dbm = -135 if "1E1" in options else -20
        self.values["POW"] = max(self.bench.query("power"), self.lowest_dbm)
        self.values["OUTP"] = str(int(state.is_on(instrument)))
        self.values |= {key: self.power_on[key] for key in self.left_over if self._lacks(key)}

    def _lacks(self, header):
        return any(re.match(keys, header) and o not in self.options for o, keys in self.needs)

    def execute(self, header, query, argument):
        if self._lacks(header):
            return self.errors.append(f'-113,"Undefined header;{header}"')
        return super().execute(header, query, argument)

    def get_OPT(self, _):
        return ",".join(self.options)

    def get_POW(self, argument):
        return self.lowest_dbm if argument == "MIN" else self.values["POW"]

    def get_ROSC_SOUR(self, _):
        return self.reference

    def get_STAT_QUES_FREQ_COND(self, _):
        return self.frequency_status

    def set_OUTPUT(self, argument):
        self.values["OUTP"] = argument

    def set_FREQ(self, argument):
        self.values["FREQ"] = round(self.clamp(number(argument), 250e3, 50e9), 3)

    def set_POW(self, argument):
        self.values["POW"] = round(self.clamp(number(argument), self.lowest_dbm, 25), 2)

    def set_PHAS(self, argument):
        step = math.radians(0.1)
        self.values["PHAS"] = round(self.clamp(number(argument), -3.1416, 3.1416) / step) * step

    def set_FM_DEV(self, argument):
        self.values["FM:DEV"] = self.clamp(number(argument), 0, 2e6)

    def set_FM_INT_FREQ(self, argument):
        self.values["FM:INT:FREQ"] = round(2 * self.clamp(number(argument), 0.5, 1e6)) / 2

    def get_STAT_QUES_POW_COND(self, _):
        return 2 * (self.values["OUTP"] == "1" and self.values["POW"] > self.leveled_dbm)

    def changed(self):
        values = self.values
        # Whatever spoils the output is given the same effect: a level that is not the one set.
        modulated = values["OUTP:MOD"] == "1" and self.still_left(*self.modulations)
        error_db = 3.0 if modulated or self.still_left(*self.leveling) else 0.0
        self.drive(frequency=values["FREQ"], power=min(values["POW"], self.leveled_dbm) - error_db)
        self.drive(output="on" if values["OUTP"] == "1" else "off")
        if self.instrument == "synthesizer":
            fm = values["FM:STAT"] == values["OUTP:MOD"] == "1"
            self.drive(phase=float(values["PHAS"]), modulation="fm" if fm else "off")
            self.drive(deviation=values["FM:DEV"], rate=values["FM:INT:FREQ"])


class Keysight33500(Emulator):
    """Its outputs reach the modulator through a pad. Each attenuator range has a gain error."""

    name = "Agilent Technologies,33522B,SIMULATED,4.00"
    channel = {  # noqa: RUF012
        **{"SOUR{}:FUNC": "SIN", "SOUR{}:FREQ": "1000", "SOUR{}:PHAS": "0"},
        **{"SOUR{}:VOLT": "0.1", "SOUR{}:VOLT:OFFS": "0", "SOUR{}:VOLT:UNIT": "VPP"},
        **{"SOUR{}:VOLT:RANG:AUTO": "1", "SOUR{}:VOLT:COUP": "0", "SOUR{}:FREQ:COUP": "0"},
        **{"OUTP{}": "0", "OUTP{}:LOAD": "50", "OUTP{}:POL": "NORM", "OUTP{}:SYNC:POL": "NORM"},
        **{f"SOUR{{}}:{kind}:STAT": "0" for kind in ("AM", "FM", "PM", "PWM", "FSK", "BPSK")},
        **{"SOUR{}:SUM:STAT": "0", "SOUR{}:BURS:STAT": "0", "SOUR{}:VOLT:LIM:STAT": "0"},
        **{"SOUR{}:FREQ:MODE": "CW", "SOUR{}:TRAC": "OFF", "SOUR{}:COMB:FEED": "NONE"},
        **{"OUTP{}:MODE": "NORM"},
    }
    left_over = {  # noqa: RUF012
        **{"SOUR1:AM:STAT": "1", "SOUR2:BURS:STAT": "1", "SOUR2:SUM:STAT": "1"},
        **{"SOUR1:FREQ:MODE": "SWE", "SOUR1:TRAC": "INV", "OUTP:SYNC:SOUR": "CH2"},
    }

    def __init__(self, state, pad_db):
        load = state.config.modulator.resistance_ohm
        self.gain = 10 ** (-pad_db / 20) * load / (load + 50)
        super().__init__(state, "audio")

    def set_RST(self, _):
        self.values = {"UNIT:ANGL": "DEG", "OUTP:SYNC:SOUR": "CH1", "OUTP:SYNC": "1"}
        self.values |= {key.format(n): v for key, v in self.channel.items() for n in (1, 2)}
        self.slip, self.ranges = 0.7, {1: 0.2, 2: 0.2}

    def set_PHAS_SYNC(self, _):
        self.slip = 0.0

    def _open_circuit(self, n):
        return 1 + 50 / float(self.values[f"OUTP{n}:LOAD"])

    def execute(self, header, query, argument):
        match = re.fullmatch(r"(?:SOUR|OUTP)([12]):(.*)", header)
        if match and not query:
            n, key = int(match[1]), match[2]
            scale = self._open_circuit(n)
            if key == "FREQ":
                self.slip += 0.3
            elif key == "VOLT":
                argument = self.clamp(float(argument), 2e-3 / scale, 20 / scale)
                if self.values[f"SOUR{n}:VOLT:RANG:AUTO"] == "1":
                    self.ranges[n] = argument * scale
            elif key == "LOAD":
                argument = self.values[header] = "9.9E37" if argument == "INF" else argument
                for level in (f"SOUR{n}:VOLT", f"SOUR{n}:VOLT:OFFS"):
                    self.values[level] = float(self.values[level]) * scale / self._open_circuit(n)
        return super().execute(header, query, argument)

    def _volts(self, n, key):
        error = 1 + 0.005 * (3 - math.ceil(2 * math.log10(self.ranges[n])))  # 10 dB steps
        resolved = float(f"{float(self.values[f'SOUR{n}:{key}']):.3e}")
        return resolved * self._open_circuit(n) * self.gain * error

    def changed(self):
        values = self.values
        for n, arm in ((1, "i"), (2, "q")):
            sign = -1 if values[f"OUTP{n}:POL"] == "INV" else 1
            live = (values[f"OUTP{n}"] == "1") * (0.5 if self.still_left() else 1)
            self.drive(**{f"amplitude_{arm}": live * sign * self._volts(n, "VOLT") / 2})
            self.drive(**{f"offset_{arm}": live * self._volts(n, "VOLT:OFFS")})
        # The sync follows channel 1's phase, so only the difference shows.
        lead = math.radians(float(values["SOUR2:PHAS"]) - float(values["SOUR1:PHAS"])) + self.slip
        self.drive(frequency=float(values["SOUR1:FREQ"]), phase_q=cmath.phase(cmath.rect(1, lead)))
        self.drive(output="on" if "1" in (values["OUTP1"], values["OUTP2"]) else "off")


class Hp11713a(Emulator):
    """Listens only. `wiring` gives each switch's routes, as the relays closed and open."""

    def __init__(self, state, wiring):
        super().__init__(state, "path")
        self.wiring, self.closed = wiring, set("1234567890")
        self.switches = {name: SimulatedDriver(state, name) for name in wiring}

    def handle(self, line):
        self.log.append(line)
        for action, relays in re.findall(r"([AB])(\d+)", line):
            self.closed = self.closed | set(relays) if action == "A" else self.closed - set(relays)
        for name, routes in self.wiring.items():
            for route, (closed, opened) in routes.items():
                fits = set(closed) <= self.closed and not set(opened) & self.closed
                if fits and self.state.route(name) != route:
                    self.switches[name].write("route", route)
        return []


class Multiplexer(Emulator):
    """A 34970A, after its user's guide. Channel 203 is the second switch's third route.

    An RF module (34905A) has one channel of a bank closed at all times, and takes no `ROUT:OPEN`.
    On the others (34901A) closures add up.
    """

    name = "HEWLETT-PACKARD,34970A,SIMULATED,13-2-2"

    def __init__(self, state, wiring, module="34905A"):
        super().__init__(state, "selector")
        self.wiring = [(SimulatedDriver(state, name), ports) for name, ports in wiring.items()]
        self.exclusive = module == "34905A"
        self.closed = {100 * slot + 2 for slot in range(1, len(wiring) + 1)}

    @staticmethod
    def _channels(argument):
        return [int(channel) for channel in argument.strip("(@)").split(",")]

    def set_ROUT_CLOS(self, argument):
        for channel in self._channels(argument):
            slot, number = divmod(channel, 100)
            if self.exclusive:
                self.closed = {other for other in self.closed if other // 100 != slot}
            self.closed.add(channel)
            switch, ports = self.wiring[slot - 1]
            switch.write("route", ports[number - 1])

    def set_ROUT_OPEN(self, argument):
        if self.exclusive:
            self.errors.append('+305,"Not able to perform requested operation"')
        else:
            self.closed -= set(self._channels(argument))

    def get_ROUT_CLOS(self, argument):
        return ",".join(str(int(channel in self.closed)) for channel in self._channels(argument))
