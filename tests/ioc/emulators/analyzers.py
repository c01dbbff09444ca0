"""The R&S spectrum analyzers."""

from tests.ioc.emulators.base import Emulator


class Fsw(Emulator):
    """The status bits follow the FSW's user manual, tables 13-14 and 13-17."""

    name = "Rohde&Schwarz,FSW-26,SIMULATED,4.90"
    power_on = {  # noqa: RUF012
        **{"INST": "SAN", "INIT:CONT": "1", "FREQ:SPAN": "1e9", "DET": "APE", "FORM": "ASC"},
        **{"DISP:TRAC:MODE": "WRIT", "UNIT:POW": "DBM", "DISP:TRAC:Y:RLEV:OFFS": "0"},
        **{"INP:ATT:AUTO": "1", "SWE:TIME": "0.01", "STAT:QUES:POW:COND": "0"},
        **{"FREQ:CENT": "1e9", "BAND:RES": 3e6, "DISP:TRAC:Y:RLEV": "0"},
        **{"TRIG:SOUR": "IMM", "SWE:COUN": "0", "SWE:EGAT": "0", "FREQ:OFFS": "0"},
        **{"BAND:TYPE": "NORM", "BAND:VID:AUTO": "1", "CORR:TRAN": "0", "INP:GAIN:STAT": "0"},
        **{"ROSC:SOUR": "INT"},
    }
    left_over = {  # noqa: RUF012
        **{"TRIG:SOUR": "EXT", "SWE:COUN": "1000", "SWE:EGAT": "1", "FREQ:OFFS": "1E6"},
        **{"BAND:TYPE": "CFIL", "BAND:VID:AUTO": "0", "CORR:TRAN": "1", "INP:GAIN:STAT": "1"},
        **{"DISP:TRAC:Y:RLEV:OFFS": "20", "DISP:TRAC:MODE": "MAXH", "ROSC:SOUR": "INT"},
    }
    filters = tuple(m * 10.0**e for e in range(8) for m in (1, 2, 3, 5))
    options = "B4,B24"
    has_reference = True

    def __init__(self, state):
        super().__init__(state, "analyzer")
        self.dbm, self.latched = -200.0, 1

    def get_OPT(self, _):
        return self.options

    def get_STAT_QUES_FREQ_COND(self, _):
        return 256 * (self.values["ROSC:SOUR"] == "EXT" and not self.has_reference)

    def get_STAT_QUES_FREQ(self, _):
        return 0  # only a change latches

    def set_BAND_RES(self, argument):
        self.values["BAND:RES"] = min(self.filters, key=lambda step: abs(step - float(argument)))

    def set_INIT(self, _):
        reading, _ = self.measure()
        self.dbm = reading["power"] if reading else float(self.values["DISP:TRAC:Y:RLEV"])
        self.dbm -= 1.3 * len(self.still_left())  # as much as a reference that is 1e-7 off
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


class Fsl(Fsw):
    """Its filters and options follow the FSL driver of PeakEmi, which cites the manual."""

    name = "Rohde&Schwarz,FSL-6,SIMULATED,2.30"
    power_on = {key: value for key, value in Fsw.power_on.items() if key != "INP:GAIN:STAT"}  # noqa: RUF012
    left_over = {key: value for key, value in Fsw.left_over.items() if key != "INP:GAIN:STAT"}  # noqa: RUF012

    def __init__(self, state, options="B4,B7"):
        super().__init__(state)
        self.options, lowest = options, 10 if "B7" in options else 300
        self.filters = [hz for e in range(7) for m in (1, 3) if (hz := m * 10.0**e) >= lowest]
