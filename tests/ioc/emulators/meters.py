"""The lock-ins, the voltmeter, the power meters, the analyzer and the oscilloscope."""

import math
import re

import numpy as np

from ampm_bluesky.ioc import Status
from tests.ioc.emulators.base import Emulator

ONE_TWO_FIVE = [float(f"{m}e{e}") for e in range(-9, 1) for m in (1, 2, 5)][:-2]  # 1 nV to 1 V
ONE_THREE = [float(f"{m}e{e}") for e in range(-6, 5) for m in (1, 3)]  # 1 µs to 30 ks


class Sr830(Emulator):
    name = "Stanford_Research_Systems,SR830,SIMULATED,ver1.07"
    grammar = re.compile(r"([*A-Z]+)(\??)\s*(.*)")
    power_on = {  # noqa: RUF012
        **dict.fromkeys(["OUTX", "RSLP", "ISRC", "ICPL", "ILIN", "SYNC", "OEXP"], "0"),
        **{"FMOD": "1", "HARM": "2", "PHAS": "33", "RMOD": "2"},  # as the last user left it
        **{"SENS": "26", "OFLT": "7", "OFSL": "3"},
    }
    sensitivity, sensitivities, time_constants = "SENS", ONE_TWO_FIVE[1:], ONE_THREE[2:]
    external, overload = ("FMOD", "0"), 0b100

    def __init__(self, state):
        super().__init__(state, "lockin")
        self.latched = self.present = 0
        self.seen_at = -1.0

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
        self.latched |= self.present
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
        **dict.fromkeys(["COFA", "CRAT", "CEXP", "SCAL"], "0"),
        **{"HARM": "1", "PHAS": "33", "ADVFILT": "1", "OFLT": "9", "OFSL": "3"},
    }
    sensitivity, sensitivities, time_constants = "SCAL", ONE_TWO_FIVE[::-1], ONE_THREE
    external, overload = ("RSRC", "1"), 0b10000

    def get_CUROVLDSTAT(self, _):
        return self.present


class Hp34401a(Emulator):
    name = "HEWLETT-PACKARD,34401A,SIMULATED,11-5-2"
    power_on = dict.fromkeys(["CONF:VOLT:DC", "VOLT:NPLC", "INP:IMP:AUTO", "CALC:STAT"], "0")

    def __init__(self, state):
        super().__init__(state, "voltmeter")

    def get_READ(self, _):
        volts = self.bench.measure()["voltage"]
        return f"{round(volts, 7):+.8E}"


class ScpiPowerMeter(Emulator):
    name = "Keysight Technologies,N1913A,SIMULATED,A1.01"
    power_on = {  # noqa: RUF012
        **{"INIT:CONT": "1", "TRIG:SOUR": "IMM", "UNIT:POW": "DBM", "SENS:FREQ": "50e6"},
        **{"SENS:AVER:COUN:AUTO": "1", "SENS:AVER:COUN": "4", "SENS:AVER:STAT": "1"},
    }

    def __init__(self, state):
        super().__init__(state, "power_meter")
        self.watts = 1e-3

    def set_INIT(self, _):
        if self.values["INIT:CONT"] == "1":
            self.errors.append('-213,"Init ignored"')
        elif reading := self.measure()[0]:
            self.watts = reading["power"]
        else:
            self.errors.append('-231,"Data questionable;Input Overload"')

    def get_FETC(self, _):
        in_watts = self.values["UNIT:POW"] == "W"
        return f"{self.watts if in_watts else 10 * math.log10(abs(self.watts) / 1e-3):+.8E}"


class Hp437b(Emulator):
    name = "HEWLETT-PACKARD,437B,SIMULATED,2.0"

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
            yield b"%+.4E" % (watts if self.linear else 10 * math.log10(abs(watts) / 1e-3))
        elif not re.fullmatch(r"(OF|RL|DC|LM|TR)0|RA|FR|EX|FM\d+EN", line):
            self.error = 91


class Fsw(Emulator):
    name = "Rohde&Schwarz,FSW-26,SIMULATED,4.90"
    power_on = {  # noqa: RUF012
        **{"INST": "SAN", "INIT:CONT": "1", "FREQ:SPAN": "1e9", "DET": "APE", "FORM": "ASC"},
        **{"DISP:TRAC:MODE": "WRIT", "UNIT:POW": "DBM", "DISP:TRAC:Y:RLEV:OFFS": "0"},
        **{"INP:ATT:AUTO": "1", "SWE:TIME": "0.01", "STAT:QUES:POW:COND": "0"},
        **{"FREQ:CENT": "1e9", "BAND:RES": 3e6, "DISP:TRAC:Y:RLEV": "0"},
    }

    def __init__(self, state):
        super().__init__(state, "analyzer")
        self.dbm, self.latched = -200.0, 1

    def set_BAND_RES(self, argument):
        steps = [m * 10.0**e for e in range(8) for m in (1, 2, 3, 5)]
        self.values["BAND:RES"] = min(steps, key=lambda step: abs(step - float(argument)))

    def set_INIT(self, _):
        reading, _ = self.measure()
        self.dbm = reading["power"] if reading else float(self.values["DISP:TRAC:Y:RLEV"])
        self.latched |= 0 if reading else 0b100

    def get_STAT_QUES_POW(self, _):
        bits, self.latched = self.latched, 0
        return bits

    def get_TRAC(self, _):
        return ",".join([f"{self.dbm:.6f}"] * 101)

    def changed(self):
        self.drive(
            frequency=float(self.values["FREQ:CENT"]),
            bandwidth=self.values["BAND:RES"],
            reference_level=float(self.values["DISP:TRAC:Y:RLEV"]),
        )


class Dho(Emulator):
    """Twelve bits over ±4.37 divisions, and an input noise of our own choosing."""

    name = "RIGOL TECHNOLOGIES,DHO812,SIMULATED,00.01.02"
    power_on = {  # noqa: RUF012
        **{f"CHAN{n}:{key}": "0" for n in (1, 2) for key in ("DISP", "BWL", "INV", "OFFS")},
        **{"CHAN1:PROB": "10", "CHAN1:SCAL": "0.2", "CHAN1:COUP": "DC"},
        **{"CHAN2:PROB": "10", "CHAN2:SCAL": "0.05", "CHAN2:COUP": "DC"},
        **{"TIM:ROLL": "1", "TIM:MODE": "MAIN", "TIM:SCAL": "1e-6", "TIM:OFFS": "0"},
        **{"ACQ:TYPE": "NORM", "ACQ:MDEP": "10000", "TRIG:MODE": "EDGE", "TRIG:STAT": "AUTO"},
        **{"TRIG:EDGE:SOUR": "CHAN1", "TRIG:EDGE:SLOP": "POS", "TRIG:EDGE:LEV": "0"},
        **{"WAV:SOUR": "CHAN1", "WAV:MODE": "NORM", "WAV:FORM": "BYTE"},
        **{"WAV:STAR": "1", "WAV:STOP": "1000"},
    }
    noise_v, noise_divisions = 50e-6, 3e-3
    has_sync = True

    def __init__(self, state):
        super().__init__(state, "digitizer")

    def _setting(self, key):
        return float(self.values[key])

    def _origin(self):
        return self._setting("TIM:OFFS") - 5 * self._setting("TIM:SCAL")

    def get_ACQ_SRAT(self, _):
        return self._setting("ACQ:MDEP") / (10 * self._setting("TIM:SCAL"))

    def set_RUN(self, _):
        self.values["TRIG:STAT"] = "RUN"

    def set_SING(self, _):
        values, state = self.values, self.state
        values["TRIG:STAT"] = "WAIT"
        rolling = values["TIM:ROLL"] == "1" and self._setting("TIM:SCAL") >= 0.05
        if rolling or not self.has_sync or values["TRIG:EDGE:SOUR"] != "EXT":
            return
        rate, depth = self.get_ACQ_SRAT(""), int(values["ACQ:MDEP"])
        # The simulated record starts on a sync edge; the screen starts before one.
        skip = round(self._origin() % (1 / state.settings["audio"]["frequency"]) * rate)
        state.settings["digitizer"].update(
            sample_rate=rate, samples=1024 * math.ceil((depth + skip) / 1024), full_scale=20.0
        )
        self.records, armed_at = {}, state.clock.now()
        channels = self.bench.measure().values()
        state.clock.wait(armed_at - state.clock.now())  # the record fills while the driver waits
        for n, volts in enumerate(channels, 1):
            volts = volts[skip : skip + depth]
            if values[f"CHAN{n}:COUP"] == "AC":
                volts = volts - volts.mean()
            scale = self._setting(f"CHAN{n}:SCAL")
            sigma = math.hypot(self.noise_v, self.noise_divisions * scale)
            volts = volts * self._setting(f"CHAN{n}:PROB") + state.rng.normal(0, sigma, depth)
            codes = np.clip(np.round(volts / scale * 7500 / 16) * 16 + 32768, 0, 65520)
            self.records[f"CHAN{n}"] = codes.astype("<u2")
        values["TRIG:STAT"] = "STOP"

    def get_WAV_PRE(self, _):
        step_v = self._setting(f"{self.values['WAV:SOUR']}:SCAL") / 7500
        timing = f"{1 / self.get_ACQ_SRAT(''):.6E},{self._origin():.6E},0"
        return f"1,2,{self.values['ACQ:MDEP']},1,{timing},{step_v:.6E},0,32768"

    def get_WAV_DATA(self, _):
        assert (self.values["WAV:MODE"], self.values["WAV:FORM"]) == ("RAW", "WORD")
        first, last = int(self.values["WAV:STAR"]), int(self.values["WAV:STOP"])
        data = self.records[self.values["WAV:SOUR"]][first - 1 : last].tobytes()
        return b"#9%09d" % len(data) + data
