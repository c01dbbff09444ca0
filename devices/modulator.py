"""The reference modulator: set in α and φ, through the calibration in force."""

import math
import threading
import time
from typing import Any

from ophyd import Component, Device, Kind, Signal
from ophyd.status import Status

from ampm_bluesky.analysis import Quantity
from ampm_bluesky.analysis.evaluation import CURRENT_EVALUATION
from ampm_bluesky.analysis.reference.away import away_from_tone
from ampm_bluesky.analysis.reference.corrected_modulator import CorrectedModulator
from ampm_bluesky.contract.fields import Choice, ReadingField
from ampm_bluesky.devices.drive import drive
from ampm_bluesky.devices.signals import description, in_thread
from ampm_bluesky.errors import InputError
from ampm_bluesky.uncertainty.ledger import Ledger

# In the order of switching: the power meter's amplifier must never see the full carrier.
_MODES = {
    "pass_through": {"injection": "off", "preamp": "bypassed", "path": "through"},
    "calibrate": {"preamp": "bypassed", "path": "through", "injection": "on"},
    "self_calibration": {"path": "attenuator", "injection": "on", "preamp": "in"},
}
_MODE = Choice("mode", tuple(_MODES), "")


class _Derived(Signal):
    """Keeps no value of its own: it reads and sets the instruments through its parent."""

    def __init__(self, *, field: ReadingField | Choice, **kwargs: Any) -> None:
        self.field = field
        super().__init__(**kwargs)

    def get(self, **_: Any) -> Any:
        self._metadata["timestamp"] = time.time()
        return self.parent._read(self.field.name)

    def put(self, value: Any, **_: Any) -> None:
        self.parent._write(self.field.name, value)

    def set(self, value: Any, **_: Any) -> Status:
        return in_thread(self, lambda: self.put(value))

    def describe(self) -> dict[str, Any]:
        return {self.name: description(self.field, "derived")}


class ReferenceModulator(Device):
    """Pure AM and PM of known depth.

    `alpha` and `phi` are the rms values of one tone at the audio source's frequency, against the
    carrier as it passes through. They read zero while the modulator is switched out, and NaN
    unless the depth is calibrated for this carrier. `mode` is one of the paper's three:
    "pass_through", "calibrate", or "self_calibration" (carrier behind the reference attenuator).
    """

    alpha = Component(_Derived, field=ReadingField("alpha", "1", "", 7), kind=Kind.hinted)
    phi = Component(_Derived, field=ReadingField("phi", "rad", "", 7), kind=Kind.hinted)
    mode = Component(_Derived, field=_MODE, kind=Kind.normal)

    def __init__(self, bench: Any, **kwargs: Any) -> None:
        self._bench = bench
        self._lock = threading.Lock()  # α and φ may be set together, and share both drives
        super().__init__(**kwargs)

    def depth(self) -> tuple[Quantity, Quantity]:
        """α_rms and φ_rms as they are now, with their uncertainty at the present frequency."""
        self._bench.check_conditions(self._bench.calibration.get().runs)
        if self._bench.injection.route.get() != "on":
            return Quantity(0.0, "1"), Quantity(0.0, "rad")
        return self._driven()

    def _driven(self) -> tuple[Quantity, Quantity]:
        calibration, audio = self._bench.calibration.get(), self._bench.audio
        ledger = Ledger("")
        gain = ledger.load(calibration.depth.gain) / math.sqrt(2) * (audio.output.get() == "on")
        frame = CorrectedModulator(calibration, ledger)
        x, y = frame.envelope(audio.amplitude_i.get(), audio.amplitude_q.get())

        hertz = audio.frequency.get()
        settings, modulator = self._bench.settings.get(), calibration["modulator"]
        away = away_from_tone(settings, modulator, CURRENT_EVALUATION)
        flatness_db, mixed = away.errors(ledger, hertz)
        gain *= 10 ** (flatness_db / 20)
        # PhaseQ is set with α and φ, so a later change of frequency leaves a skew.
        left = math.remainder(audio.phase_q.get() - frame.lead(hertz), math.tau) / 2
        mixed += ledger.error("skew of the drives", math.hypot(left, away.quadrature_u(hertz)))
        gain *= 1 + ledger.error("loss by the skew of the drives", 1 - math.cos(left))
        alpha, phi = gain * (x + mixed * y), gain * (y + mixed * x)
        return ledger.quantity(alpha, "1"), ledger.quantity(phi, "rad")

    def _read(self, name: str) -> Any:
        if name == "mode":
            if self._bench.path.route.get() != "through":
                return "self_calibration"
            return "calibrate" if self._bench.injection.route.get() == "on" else "pass_through"
        if not self._bench.calibration.get().has_depth:
            return math.nan
        try:
            return self.depth()[name == "phi"].value
        except InputError:  # the carrier is not the calibration's
            return math.nan

    def _write(self, name: str, value: Any) -> None:
        with self._lock:
            steps = self._switches(value) if name == "mode" else self._drive(name, value)
            for signal, setting in steps.items():
                signal.set(setting).wait()

    def _switches(self, mode: str) -> dict[Any, Any]:
        if not _MODE.allows(mode):
            raise InputError(f"The modulator has no mode {mode!r}.", f"It takes {_MODE.domain}.")
        bench = self._bench
        present = {name: way for name, way in _MODES[mode].items() if name in bench.instruments}
        steps = {bench.instruments[name].route: way for name, way in present.items()}
        return steps | ({bench.audio.output: "off"} if mode == "pass_through" else {})

    def _drive(self, name: str, value: float) -> dict[Any, Any]:
        bench, calibration = self._bench, self._bench.calibration.get()
        volts = math.sqrt(2) / calibration.depth.gain.value
        bench.check_conditions(calibration.runs)
        alpha, phi = (quantity.value for quantity in self._driven())
        alpha, phi = (value, phi) if name == "alpha" else (alpha, value)
        frame = CorrectedModulator(calibration)
        amplitudes = frame.drive(alpha * volts, phi * volts)
        lead = frame.lead(bench.audio.frequency.get())
        steps: dict[Any, Any] = drive(bench, amplitudes, frame.bias, lead)
        return steps | {bench.audio.output: "on"}
