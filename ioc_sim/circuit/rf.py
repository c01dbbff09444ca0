"""The RF signal path, as complex envelopes at the output in the carrier's own frame."""

import cmath
import math
from collections.abc import Mapping

import numpy as np

from ampm_bluesky.ioc_sim.circuit.harmonics import ORDERS, at_harmonic
from ampm_bluesky.ioc_sim.circuit.lines import PhaseGrid
from ampm_bluesky.ioc_sim.config import Detector, Modulator
from ampm_bluesky.ioc_sim.fifty_ohm import NOMINAL_HZ, NOMINAL_V0, amplitude, peak_volts, phasor
from ampm_bluesky.ioc_sim.instruments.audio import Drive
from ampm_bluesky.ioc_sim.state import BenchState

Nudge = Mapping[str, float]

_STILL: Nudge = {}
_THROUGH_DB = 2.0  # the DUT and the coupler's main line
_COUPLER_DB = 10.0
_ATTENUATOR_RAD = 0.3
_FEEDTHROUGH_RAD = 1.0
_SHIFTER_GAIN = 0.99  # a phase shifter's scale is not to be trusted


def pump_angles(device: Detector | Modulator, carrier_hz: float) -> tuple[float, float]:
    """ψ and θ at a carrier frequency, in radians."""
    ghz = (carrier_hz - NOMINAL_HZ) / 1e9
    psi = np.radians(device.psi_deg + device.psi_deg_per_ghz * ghz)
    return psi, np.radians(device.theta_deg) - 2 * np.pi * ghz * device.delay_ns


class RfPath:
    """The bench frozen at one instant, with the audio tone ahead of its sync by `tone_early_s`."""

    def __init__(self, state: BenchState, tone_early_s: float = 0.0) -> None:
        self.state, self.config, self.faults = state, state.config, state.faults
        settings = state.settings
        self.carrier_hz = settings["carrier"]["frequency"]
        self.pumped = state.is_on("carrier") and not self.faults.carrier_lost
        dbm = settings["carrier"]["power"] + state.drift(self.faults.carrier_drift_db_per_s)
        self.carrier_v = self.pumped * peak_volts(dbm - _THROUGH_DB)

        self.tone_hz = settings["audio"]["frequency"] * self.config.card.clock
        self._tone_turn = cmath.exp(2j * math.pi * self.tone_hz * tone_early_s)
        self._tune_lo()

        self.has_probe = state.is_on("synthesizer") and self.faults.cable_off != "synthesizer"
        self.beat_hz = self.config.sources.static_hz(settings["synthesizer"]) - self.carrier_hz
        if self.faults.sideband_below:
            self.beat_hz = -self.beat_hz
        # Near the carrier's level, whatever that is, its beat is rich in harmonics.
        strong = settings["synthesizer"]["power"] > settings["carrier"]["power"] - 10
        beats = self.has_probe and self.beat_hz != 0
        has_fm = self.has_probe and settings["synthesizer"]["modulation"] == "fm"
        self.grid = PhaseGrid(
            {
                "audio": (self.tone_hz, 16 if state.is_on("audio") else 1),
                "beat": (self.beat_hz, (64 if strong else 16) if beats else 1),
                "fm": (settings["synthesizer"]["rate"], 128 if has_fm else 1),
                "lo": (self.lo_beat_hz, 3 if self.has_lo else 1),  # its leak is too weak for more
            }
        )
        # Whatever travels to the load echoes between it and the path switch.
        self._mismatch = self.config.switches.mismatch(state.route("path"))
        self._carrier_gain = self._transmission()
        self._modulator_gain = self._branch()

        mixer = self.config.modulator
        self.drives = self._drive("i"), self._drive("q")
        self._psi, self._theta = pump_angles(mixer, self.carrier_hz)
        self._theta += np.radians(state.drift(self.faults.theta_drift_deg_per_s))
        self._theta += _SHIFTER_GAIN * settings["shifter"]["phase"]
        self._in_phase = self._arm(self.drives[0], mixer.imbalance_i_a)
        self._quadrature = (1 + mixer.epsilon) * self._arm(self.drives[1], mixer.imbalance_q_a)
        feedthrough = peak_volts(mixer.feedthrough_dbm) * cmath.exp(1j * _FEEDTHROUGH_RAD)
        self.modulation = self._modulator(1, 1.0, feedthrough)
        self._probe = self._synthesizer()
        self._pump_shift = self.leaked_phase(self.config.leaks.into_pump, self._probe)
        self._leaked_lo = self._lo_at_output()
        self._pump_shift = self._pump_shift + self.leaked_phase(
            self.config.receiver.into_pump, self._leaked_lo
        )
        self._products: dict[int, np.ndarray] = {}

    def _tune_lo(self) -> None:
        """The receiver's LO. The beat's frequency and phase are the carrier's less its own."""
        state, asked = self.state, self.state.settings["receiver"]
        self.has_lo = state.is_on("receiver") and not self.faults.lo_dead
        self.lo_beat_hz, self.lo_dbm = 0.0, -math.inf
        if self.has_lo:
            set_hz = asked["frequency"]
            self.lo_beat_hz = self.carrier_hz - set_hz - set_hz * state.lo.error
            self.lo_dbm = asked["power"] + state.lo.level_error_db(set_hz)
        self.lo_phase = 2 * math.pi * (self.lo_beat_hz * state.clock.now() % 1)

    def _lo_at_output(self) -> np.ndarray:
        if not self.has_lo or self.faults.cable_off == "receiver_rf":
            return np.zeros(1, complex)
        peak = self.config.receiver.leaked_v(self.lo_dbm)
        return peak * np.exp(-1j * (self.grid.phase["lo"] + self.lo_phase))

    def leaked_phase(self, leak: complex, signal: np.ndarray) -> np.ndarray:
        """What a leak does to a pump. A saturated mixer ignores all of it but the phase."""
        return (leak * signal).imag / (self.carrier_v or math.inf)

    def _drive(self, arm: str) -> Drive:
        if not self.state.is_on("audio") or self.faults.cable_off == f"audio_{arm}":
            return Drive(0j, 0.0)
        drive = self.config.audio.drive(self.state.settings["audio"], arm)
        tone, dc = self.config.card.output(drive, arm, self.tone_hz)
        return Drive(tone * self._tone_turn, dc)

    def _arm(self, drive: Drive, imbalance: float) -> np.ndarray:
        mixer = self.config.modulator
        volts = (drive.tone * np.exp(1j * self.grid.phase["audio"])).real + drive.dc
        current = volts / mixer.resistance_ohm + imbalance
        return np.sqrt(2) * (mixer.a1 * np.tanh(mixer.a2 * current) + mixer.a3 * current)

    def _branch(self) -> complex:
        """From the modulator to the output."""
        if not self.pumped or self.faults.cable_off == "modulator":
            return 0j
        switch = self.state.relays.gain["injection"]
        if self.state.route("injection") == "off":
            switches = self.config.switches
            switch = phasor(-self.config.wiring.isolation_db, switches.injection_leak_deg)
        return switch * amplitude(-_COUPLER_DB - self.faults.modulator_loss_db) * self._mismatch

    def _modulator(self, order: int, q_over_i: complex, feedthrough: complex = 0j) -> np.ndarray:
        """Each ring switches with its own pump, so its products have `order` times that phase."""
        q_pump = q_over_i * cmath.exp(1j * order * (self._psi + math.pi / 2))
        gain = at_harmonic(self._modulator_gain * cmath.exp(1j * self._theta), order)
        return gain * (self._in_phase + q_pump * self._quadrature + feedthrough)

    def _synthesizer(self) -> np.ndarray:
        if not self.has_probe:
            return np.zeros(1, complex)
        # It runs free of the audio source, so the beat's phase depends on when one looks.
        beat = self.grid.phase["beat"] + 2 * np.pi * (self.beat_hz * self.state.clock.now() % 1)
        settings = self.state.settings["synthesizer"]
        probe = self.config.sources.envelope(settings, beat, self.grid.phase["fm"])
        pickup = self.config.errors.probe_pickup * self.modulation.imag / NOMINAL_V0
        return probe * np.exp(1j * pickup) * self._mismatch

    def _transmission(self) -> complex:
        """The carrier's, against its mean with the path through and the injection off."""
        state, wiring, errors = self.state, self.config.wiring, self.config.errors
        gain = state.relays.gain["path"]
        if state.route("path") == "off":
            gain = phasor(-wiring.isolation_db, self.config.switches.path_leak_deg)
        elif state.route("path") == "attenuator":
            loss_db = wiring.attenuator_db + errors.attenuator_db + errors.rf_path_db
            gain *= cmath.rect(amplitude(-loss_db), _ATTENUATOR_RAD)
        if state.route("injection") == "on" and self.config.instruments.injection:
            gain *= self.config.switches.pull
        return gain * self._mismatch

    def _carrier(self, nudge: Nudge) -> complex:
        dut = cmath.rect(1 + nudge.get("dut_am", 0.0), nudge.get("dut_pm", 0.0))
        return self.carrier_v * dut * self._carrier_gain

    def envelope(self, nudge: Nudge = _STILL) -> np.ndarray:
        """The output at f₀, with a small static value given to any of the noise sources."""
        probe = self._probe * cmath.exp(1j * nudge.get("probe_pm", 0.0))
        pump = np.exp(1j * self._pump_shift) + self.config.errors.probe_leakage * probe / NOMINAL_V0
        added = complex(nudge.get("rf_x", 0.0), nudge.get("rf_y", 0.0))
        return self._carrier(nudge) + added + self.modulation * pump + probe + self._leaked_lo

    def harmonic(self, order: int, nudge: Nudge = _STILL) -> np.ndarray:
        """The output at `order` times f₀."""
        return self.config.filters.output(order) * self.unfiltered(order, nudge)

    def unfiltered(self, order: int, nudge: Nudge = _STILL) -> np.ndarray:
        """The same ahead of the output's low-pass. The DUT's noise moves the whole waveform."""
        harmonics, filters = self.config.harmonics, self.config.filters
        if order not in self._products:
            level = harmonics.of_modulator(order) * amplitude(-filters.modulator_db)
            product = level * self._modulator(order, harmonics.q_over_i)
            self._products[order] = product * np.exp(1j * order * self._pump_shift)
        carrier = harmonics.of_carrier(order) * at_harmonic(self._carrier(nudge), order)
        return carrier + self._products[order]

    def harmonics(self, nudge: Nudge = _STILL) -> dict[int, np.ndarray]:
        return {order: self.harmonic(order, nudge) for order in ORDERS}
