"""The Rigol DHO800 oscilloscope."""

import math

import numpy as np

from tests.ioc.emulators.base import Emulator

# Each sample rate, and the divisions that the memory then spans, as scopehal's driver found them.
DIVISIONS = {
    **dict.fromkeys([200, 500, 1e3, 2e3, 5e3, 10e3, 20e3, 50e3, 100e3], 10),
    **dict.fromkeys([125e3, 1.25e6, 6.25e6, 12.5e6, 31.25e6, 62.5e6, 312.5e6, 625e6], 16),
    **dict.fromkeys([250e3, 500e3, 2.5e6], 20),
    156.25e6: 12.8,
}
PAGE_BYTES = 250_000  # the most that scopehal takes at once


class Dho(Emulator):
    """Twelve bits over ±4.37 divisions, and an input noise of our own choosing.

    The commands follow the DHO800/DHO900 Programming Guide. The memory is centred on the screen.
    """

    name = "RIGOL TECHNOLOGIES,DHO812,SIMULATED,00.01.02"
    power_on = {  # noqa: RUF012
        **{f"CHAN{n}:{key}": "0" for n in range(1, 5) for key in ("DISP", "BWL", "INV", "OFFS")},
        **{f"CHAN{n}:{key}": "1" for n in (3, 4) for key in ("PROB", "SCAL", "COUP")},
        **{"CHAN1:PROB": "10", "CHAN1:SCAL": "0.2", "CHAN1:COUP": "DC"},
        **{"CHAN2:PROB": "10", "CHAN2:SCAL": "0.05", "CHAN2:COUP": "DC"},
        **{"TIM:ROLL": "1", "TIM:MODE": "MAIN", "TIM:SCAL": "1e-6", "TIM:OFFS": "0"},
        **{"ACQ:TYPE": "NORM", "ACQ:MDEP": "10000", "TRIG:MODE": "EDGE", "TRIG:STAT": "AUTO"},
        **{"TRIG:EDGE:SOUR": "CHAN1", "TRIG:EDGE:SLOP": "POS", "TRIG:EDGE:LEV": "0"},
        **{"WAV:SOUR": "CHAN1", "WAV:MODE": "NORM", "WAV:FORM": "BYTE"},
        **{"WAV:STAR": "1", "WAV:STOP": "1000"},
        **{"REC:WREC:ENAB": "0", "TIM:DEL:ENAB": "0", "TRIG:HOLD": "8E-9"},
        **{"TRIG:COUP": "DC", "TRIG:NREJ": "0"},
    }
    left_over = {"REC:WREC:ENAB": "1", "TIM:DEL:ENAB": "1", "TRIG:HOLD": "10", "CHAN2:INV": "1"}  # noqa: RUF012
    noise_v, noise_divisions = 50e-6, 3e-3
    has_sync = True

    def __init__(self, state, model="DHO812"):
        self.name = self.name.replace("DHO812", model)
        self.sync = "EXT" if model.endswith("2") else "CHAN3"
        if self.sync == "CHAN3":
            self.left_over = self.left_over | {"CHAN3:INV": "1", "CHAN3:OFFS": "-4"}
            self.left_over |= {"TRIG:COUP": "LFR", "TRIG:NREJ": "1"}
        super().__init__(state, "digitizer")
        self.points = 1000

    def _setting(self, key):
        return float(self.values[key])

    def _origin(self):
        return self._setting("TIM:OFFS") - self._setting("ACQ:MDEP") / self.get_ACQ_SRAT("") / 2

    def get_ACQ_SRAT(self, _):
        depth, scale = self._setting("ACQ:MDEP"), self._setting("TIM:SCAL")
        return max(rate for rate, span in DIVISIONS.items() if depth / rate > 0.999 * span * scale)

    def set_WAV_MODE(self, argument):
        if argument != self.values["WAV:MODE"]:  # only then does it take up a new depth
            self.points = int(self.values["ACQ:MDEP"]) if argument == "RAW" else 1000
        self.values["WAV:MODE"] = argument

    def set_RUN(self, _):
        self.values["TRIG:STAT"] = "RUN"

    def set_SING(self, _):
        values, state = self.values, self.state
        if self.still_left("REC:WREC:ENAB"):
            return
        values["TRIG:STAT"] = "WAIT"
        rolling = values["TIM:ROLL"] == "1" and self._setting("TIM:SCAL") >= 0.05
        if (
            rolling
            or self.still_left()
            or not self.has_sync
            or values["TRIG:EDGE:SOUR"] != self.sync
        ):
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
        data = self.records[self.values["WAV:SOUR"]][: self.points][first - 1 : last]
        data = data.tobytes()[:PAGE_BYTES]
        return b"#9%09d" % len(data) + data
