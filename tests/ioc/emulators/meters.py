"""The lock-ins, the voltmeter and the power meters."""

import math
import re

import numpy as np

from ampm_bluesky.ioc import Status
from tests.ioc.emulators.base import Emulator

ONE_TWO_FIVE = [float(f"{m}e{e}") for e in range(-9, 1) for m in (1, 2, 5)][:-2]  # 1 nV to 1 V
ONE_THREE = [float(f"{m}e{e}") for e in range(-6, 5) for m in (1, 3)]  # 1 µs to 30 ks


class Sr830(Emulator):
    """The outputs, the displays and the terminators follow pyHegel's driver."""

    name = "Stanford_Research_Systems,SR830,SIMULATED,ver1.07"
    grammar = re.compile(r"([*A-Z]+)(\??)\s*(.*)")
    power_on = {  # noqa: RUF012
        **dict.fromkeys(["RSLP", "ISRC", "ICPL", "ILIN", "SYNC", "PHAS"], "0"),
        **{"OUTX": "1", "FMOD": "1", "HARM": "1", "RMOD": "2"},
        **{"SENS": "26", "OFLT": "7", "OFSL": "3"},
    }
    # Each of these overloads an output.
    outputs = {  # noqa: RUF012
        **dict.fromkeys(["OEXP1", "OEXP2", "OEXP3"], "50,2"),
        **dict.fromkeys(["DDEF1", "DDEF2"], "1,1"),
    }
    left_over = outputs | {"FMOD": "1", "HARM": "2", "PHAS": "33"}
    sensitivity, sensitivities, time_constants = "SENS", ONE_TWO_FIVE[1:], ONE_THREE[2:]
    external, overload = ("FMOD", "0"), 0b100

    def __init__(self, state, rs232=False):
        super().__init__(state, "lockin")
        self.latched = self.present = 0
        self.seen_at = -1.0
        self.interface, self.terminator = ("0", b"\r") if rs232 else ("1", b"\n")

    def execute(self, header, query, argument):
        index, _, rest = argument.partition(",")
        if header + index in self.outputs:
            header, argument = header + index, rest
        answer = super().execute(header, query, argument)
        return answer if self.values.get("OUTX", self.interface) == self.interface else None

    def get_ESR(self, _):
        failed, self.errors = bool(self.errors), []
        return 32 * failed

    def get_LIAS(self, _):
        # Any switching on the bench jolts the input and the reference.
        if self.state.changed_at != self.seen_at:
            self.seen_at = self.state.changed_at
            self.latched |= self.overload | 0b1000
        bits, self.latched = self.latched, 0
        return bits

    def get_SNAP(self, argument):
        assert argument.replace(" ", "") in ("1,2", "X,Y")
        reading, status = self.measure()
        self.present = {Status.OVERLOAD: self.overload, Status.UNLOCKED: 0b1000}.get(status, 0)
        self.latched |= self.present | self.overload * bool(self.still_left(*self.outputs))
        full_scale = self.bench.query("sensitivity")
        if reading is None:
            return f"{0.7 * full_scale:g},{0.3 * full_scale:g}"  # plausible, and wrong
        key, external = self.external
        tuned = self.values[key] == external and self.values["HARM"] == "1"
        turn = np.exp(-1j * math.radians(float(self.values["PHAS"])))
        value = tuned * complex(reading["x"], reading["y"]) * turn
        return f"{value.real:.6g},{value.imag:.6g}"

    def changed(self):
        self.drive(
            sensitivity=self.sensitivities[int(self.values[self.sensitivity])],
            time_constant=self.time_constants[int(self.values["OFLT"])],
            slope=str(6 + 6 * int(self.values["OFSL"])),
        )


class Sr860(Sr830):
    name = "Stanford_Research_Systems,SR860,SIMULATED,V1.51"
    power_on = {  # noqa: RUF012
        **dict.fromkeys(["RSRC", "RTRG", "REFZ", "IVMD", "ISRC", "ICPL", "SYNC", "IRNG"], "0"),
        **{"SCAL": "0", "HARM": "1", "PHAS": "0", "ADVFILT": "1", "OFLT": "9", "OFSL": "3"},
    }
    outputs = {f"{key}{n}": "1" for key in ("COFA", "CRAT", "CEXP") for n in range(3)}  # noqa: RUF012
    left_over = outputs | {"HARM": "2", "PHAS": "33", "ADVFILT": "1"}
    sensitivity, sensitivities, time_constants = "SCAL", ONE_TWO_FIVE[::-1], ONE_THREE
    external, overload = ("RSRC", "1"), 0b10000

    def get_CUROVLDSTAT(self, _):
        return self.present


class Hp34401a(Emulator):
    """Over RS-232 it measures only in remote mode, and over GPIB it refuses `SYST:REM`."""

    name = "HEWLETT-PACKARD,34401A,SIMULATED,11-5-2"
    power_on = dict.fromkeys(["CONF:VOLT:DC", "VOLT:NPLC", "INP:IMP:AUTO", "CALC:STAT"], "0")

    left_over = {"CALC:STAT": "1"}  # noqa: RUF012

    def __init__(self, state, rs232=False):
        super().__init__(state, "voltmeter")
        self.rs232, self.remote = rs232, not rs232
        self.terminator = b"\r\n" if rs232 else b"\n"

    def set_SYST_REM(self, _):
        self.remote = True
        if not self.rs232:
            self.errors.append('+514,"Command allowed only with RS-232"')

    def get_READ(self, _):
        if not self.remote:
            return self.errors.append('+550,"Command not allowed in local"')
        volts = self.bench.measure()["voltage"] - 0.1 * bool(self.still_left())  # a stored null
        return f"{round(volts, 7):+.8E}"


class ScpiPowerMeter(Emulator):
    """An N1913A, with the settings that pyHegel's driver lists."""

    name = "Keysight Technologies,N1913A,SIMULATED,A1.01"
    common = {  # noqa: RUF012
        **{"INIT:CONT": "0", "TRIG:SOUR": "IMM", "UNIT:POW": "DBM", "SENS:FREQ": "50e6"},
        **{"SENS:AVER:COUN:AUTO": "1", "SENS:AVER:COUN": "4", "SENS:AVER:STAT": "1"},
    }
    factors = {  # noqa: RUF012
        **{"SENS:CORR:GAIN2:STAT": 100, "CALC:GAIN:STAT": 10, "SENS:CORR:DCYC:STAT": 4},
        **{"SENS:CORR:CSET2:STAT": 2, "CALC:REL:STAT": 1e3},
    }
    power_on = common | dict.fromkeys(factors, "0") | {"TRIG:DEL:AUTO": "1", "CALC:HOLD:STAT": "0"}
    lagging = {"TRIG:DEL:AUTO": "0", "CALC:HOLD:STAT": "MAX"}  # noqa: RUF012
    left_over = dict.fromkeys(factors, "1") | lagging | {"INIT:CONT": "1"}

    def __init__(self, state):
        self.values = {}
        super().__init__(state, "power_meter")
        self.watts = 1e-3

    def set_RST(self, _):
        table = {key: value for key, value in self.values.items() if "CSET" in key}
        self.values = self.power_on | table  # to be safe, a table is taken to outlast a reset

    def set_INIT(self, _):
        if self.values["INIT:CONT"] == "1":
            self.errors.append('-213,"Init ignored"')
        elif reading := self.measure()[0]:
            watts = reading["power"] * math.prod(
                map(self.factors.get, self.still_left(*self.factors))
            )
            self.watts = (self.watts + watts) / 2 if self.still_left(*self.lagging) else watts
        else:
            self.errors.append('-231,"Data questionable;Input Overload"')

    def get_FETC(self, _):
        in_watts = self.values["UNIT:POW"] == "W"
        return f"{self.watts if in_watts else 10 * math.log10(abs(self.watts) / 1e-3):+.8E}"


class Nrp(ScpiPowerMeter):
    """The function and the filter follow Rohde & Schwarz's own example for the NRP-Z."""

    name = "ROHDE&SCHWARZ,NRP40T,SIMULATED,02.30"
    factors = {"SENS:CORR:OFFS:STAT": 100}  # noqa: RUF012
    lagging = {"SENS:AVER:TCON": "MOV", "SENS:FUNC": '"POW:BURS:AVG"'}  # noqa: RUF012
    power_on = ScpiPowerMeter.common | dict.fromkeys(factors, "0") | lagging
    left_over = dict.fromkeys(factors, "1") | lagging


class Hp437b(Emulator):
    name = "HEWLETT-PACKARD,437B,SIMULATED,2.0"
    left_over = dict.fromkeys(["OF", "RL", "DC"], "1")  # offset, ratio and duty cycle

    def __init__(self, state):
        super().__init__(state, "power_meter")
        self.ghz, self.linear, self.error = 0.05, False, 0

    def handle(self, line):
        self.log.append(line)
        if line == "*IDN?":
            yield self.name.encode()
        elif line == "ERR?":
            yield b"%03d" % self.error
        elif line == "*CLS":
            self.error = 0
        elif line == "OD":
            yield b"FR %08.4fGZ" % self.ghz
        elif line == "LN":
            self.linear = True
        elif match := re.fullmatch(r"FR([\d.]+)GZ", line):
            self.ghz = round(float(match[1]), 4)
        elif line == "TR2":
            reading, _ = self.measure()
            self.error = self.error if reading else 11
            watts = reading["power"] if reading else 9.011e40
            watts *= 2 ** len(self.still_left())
            yield b"%+.4E" % (watts if self.linear else 10 * math.log10(abs(watts) / 1e-3))
        elif line[:-1] in self.left_over:
            self.values[line[:-1]] = line[-1]
        elif not re.fullmatch(r"(LM|TR)0|RA|FR|EX|FM\d+EN", line):
            self.error = 91
