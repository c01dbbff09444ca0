"""Signal generators of four makes, and one that has nothing but standard SCPI."""

import re

from tests.ioc.emulators.base import Emulator


class Generator(Emulator):
    """Whatever its last user left spoils the output by 3 dB and 1 kHz."""

    name = "Anapico AG,APSIN3000,SIMULATED,0.4"
    level = "POW"
    top_hz, top_dbm, leveled_dbm = 3e9, 18.0, 18.0
    power_on = {"FREQ:MODE": "CW", "AM:STAT": "0", "PULM:STAT": "0"}  # noqa: RUF012
    left_over = {"FREQ:MODE": "SWE", "AM:STAT": "1", "PULM:STAT": "1"}  # noqa: RUF012

    def __init__(self, state, instrument, bench=None):
        super().__init__(state, instrument, bench)
        self.values |= {
            "FREQ": self.bench.query("frequency"),
            self.level: self.bench.query("power"),
            "OUTP": str(int(self.bench.query("output") == "on")),
        }
        self.changed()

    def execute(self, header, query, argument):
        if not query and header == "FREQ":
            argument = round(self.clamp(float(argument), 9e3, self.top_hz), 2)
        if not query and header == self.level:
            argument = self.clamp(float(argument.removesuffix("DBM")), -110, self.top_dbm)
        return super().execute(header, query, argument)

    def changed(self):
        values, spoilt = self.values, bool(self.still_left())
        self.drive(frequency=values["FREQ"] + 1e3 * spoilt)
        self.drive(power=min(values[self.level], self.leveled_dbm) - 3 * spoilt)
        self.drive(output="on" if values["OUTP"] == "1" else "off")


class Exg(Generator):
    """It shares these commands and status bits with the E8257D."""

    name = "Agilent Technologies, N5171B, SIMULATED, B.01.86"
    leveled_dbm = 15.0
    power_on = {  # noqa: RUF012
        **dict.fromkeys(["POW:OFFS", "POW:REF:STAT", "FREQ:OFFS:STAT", "FREQ:REF:STAT"], "0"),
        **{"UNIT:POW": "DBM", "POW:MODE": "FIX", "FREQ:MODE": "CW", "FREQ:MULT": "1"},
        **{"POW:ALC": "1", "POW:ATT:AUTO": "1", "OUTP:MOD": "1", "CORR": "0"},
    }
    left_over = {  # noqa: RUF012
        **dict.fromkeys(["POW:OFFS", "POW:REF:STAT", "FREQ:OFFS:STAT", "FREQ:REF:STAT"], "1"),
        **{"UNIT:POW": "DBUV", "POW:MODE": "LIST", "FREQ:MODE": "LIST", "FREQ:MULT": "2"},
        **{"POW:ALC": "0", "POW:ATT:AUTO": "0", "OUTP:MOD": "1", "CORR": "1"},
    }

    def get_STAT_QUES_POW_COND(self, _):
        return 2 * (self.values["OUTP"] == "1" and self.values["POW"] > self.leveled_dbm)


class Smb(Generator):
    """After the SMB100A's operating manual. Its level limit does not show in `POW?`."""

    name = "Rohde&Schwarz,SMB100A,SIMULATED,3.1.19"
    leveled_dbm = 15.0
    power_on = {  # noqa: RUF012
        **dict.fromkeys(["POW:OFFS", "FREQ:OFFS", "MOD:STAT", "CORR"], "0"),
        **{"UNIT:POW": "DBM", "POW:MODE": "CW", "FREQ:MODE": "CW", "POW:ALC": "AUTO"},
        "FREQ:MULT": "1",
    }
    left_over = {  # noqa: RUF012
        **dict.fromkeys(["POW:OFFS", "FREQ:OFFS", "MOD:STAT", "CORR"], "1"),
        **{"UNIT:POW": "V", "POW:MODE": "SWE", "FREQ:MODE": "SWE", "POW:ALC": "0"},
        "FREQ:MULT": "2",
    }

    def get_POW_LIM(self, _):
        return self.leveled_dbm


class Smc(Smb):
    """Stands for a model that lacks one of the functions."""

    name = "Rohde&Schwarz,SMC100A,SIMULATED,3.1.18"
    power_on = {key: value for key, value in Smb.power_on.items() if key != "FREQ:MULT"}  # noqa: RUF012
    left_over = {key: value for key, value in Smb.left_over.items() if key != "FREQ:MULT"}  # noqa: RUF012


class _WithoutErrorQueue(Generator):
    """It clamps in silence. `unanswered` holds the queries that would have timed out."""

    undocumented = "SYST:ERR"

    def __init__(self, state, instrument, bench=None):
        self.unanswered = []
        super().__init__(state, instrument, bench)

    def execute(self, header, query, argument):
        if re.fullmatch(self.undocumented, header):
            self.unanswered.append(header)
            return "?"  # so that the test fails now, and not after the time-out
        return super().execute(header, query, argument)


class Ssg(_WithoutErrorQueue):
    """After other projects' drivers for the SSG3000X, which cite its programming guide."""

    name = "Siglent Technologies,SSG3021X,SIMULATED,3.1.21"
    undocumented = "SYST:ERR|OUTP:MOD"
    power_on = {"MOD": "0", "SWE:STAT": "0", "POW:OFFS": "0", "POW:ALC": "AUTO"}  # noqa: RUF012
    left_over = {"MOD": "1", "SWE:STAT": "FREQ", "POW:OFFS": "3", "POW:ALC": "0"}  # noqa: RUF012

    def get_SWE_STAT(self, _):
        return self.values["SWE:STAT"].replace("0", "Off")


class Dsg(_WithoutErrorQueue):
    """After other projects' drivers for the DSG800. It answers a frequency with a unit."""

    name = "Rigol Technologies,DSG830,SIMULATED,00.01.07"
    level = "LEV"
    undocumented = r"SYST:ERR|\*OPC|POW"
    power_on = {"MOD:STAT": "0", "SWE:STAT": "0"}  # noqa: RUF012
    left_over = {"MOD:STAT": "1", "SWE:STAT": "LEV,FREQ"}  # noqa: RUF012

    def get_SWE_STAT(self, _):
        return self.values["SWE:STAT"].replace("0", "OFF")

    def get_FREQ(self, _):
        hertz = self.values["FREQ"]
        return f"{hertz / 1e9:.11f}GHz" if hertz >= 1e9 else f"{hertz / 1e6:.8f}MHz"
