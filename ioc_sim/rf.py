"""The RF signal path, as the complex envelope at the output in the carrier's own frame."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ampm_bluesky.ioc_sim.config import Detector, Modulator
from ampm_bluesky.ioc_sim.lines import PhaseGrid
from ampm_bluesky.ioc_sim.state import BenchState
from ampm_bluesky.ioc_sim.units import NOMINAL_HZ, NOMINAL_V0, amplitude, peak_volts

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
    """The bench frozen at one instant."""

    def __init__(self, state: BenchState) -> None:
        self.state, self.config, self.faults = state, state.config, state.faults
        settings = state.settings
        self.carrier_hz = settings["carrier"]["frequency"]
        self.pumped = state.is_on("carrier") and not self.faults.carrier_lost
        dbm = settings["carrier"]["power"] + state.drift(self.faults.carrier_drift_db_per_s)
        self.carrier_v = self.pumped * peak_volts(dbm - _THROUGH_DB)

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
                "audio": (settings["audio"]["frequency"], 16 if state.is_on("audio") else 1),
                "beat": (self.beat_hz, (64 if strong else 16) if beats else 1),
                "fm": (settings["synthesizer"]["rate"], 128 if has_fm else 1),
            }
        )
        self._modulation = self._modulator()
        self._probe = self._synthesizer()

    def _arm(self, channel: str, lead: float, imbalance: float) -> Any:
        audio, mixer = self.state.settings["audio"], self.config.modulator
        drive = 0.0
        if self.state.is_on("audio") and self.faults.cable_off != f"audio_{channel}":
            tone = audio[f"amplitude_{channel}"] * np.cos(self.grid.phase["audio"] + lead)
            drive = tone + audio[f"offset_{channel}"]
        current = drive / mixer.resistance_ohm + imbalance
        return np.sqrt(2) * (mixer.a1 * np.tanh(mixer.a2 * current) + mixer.a3 * current)

    def _modulator(self) -> Any:
        if not self.pumped or self.faults.cable_off == "modulator":
            return 0j
        state, mixer = self.state, self.config.modulator
        psi, theta = pump_angles(mixer, self.carrier_hz)
        theta += np.radians(state.drift(self.faults.theta_drift_deg_per_s))
        theta += _SHIFTER_GAIN * state.settings["shifter"]["phase"]
        in_phase = self._arm("i", 0.0, mixer.imbalance_i_a)
        quadrature = self._arm("q", state.settings["audio"]["phase_q"], mixer.imbalance_q_a)
        leakage = peak_volts(mixer.feedthrough_dbm) * np.exp(1j * _FEEDTHROUGH_RAD)
        z = in_phase + 1j * (1 + mixer.epsilon) * np.exp(1j * psi) * quadrature + leakage
        switch_db = 0.0 if state.route("injection") == "on" else self.config.wiring.isolation_db
        return z * np.exp(1j * theta) * amplitude(-_COUPLER_DB - switch_db)

    def _synthesizer(self) -> Any:
        if not self.has_probe:
            return 0j
        # It runs free of the audio source, so the beat's phase depends on when one looks.
        beat = self.grid.phase["beat"] + 2 * np.pi * (self.beat_hz * self.state.clock.now() % 1)
        settings = self.state.settings["synthesizer"]
        probe = self.config.sources.envelope(settings, beat, self.grid.phase["fm"])
        pickup = self.config.errors.probe_pickup * np.imag(self._modulation) / NOMINAL_V0
        return probe * np.exp(1j * pickup)

    def _transmission(self) -> complex:
        wiring, errors = self.config.wiring, self.config.errors
        if self.state.route("path") == "through":
            return 1
        if self.state.route("path") == "off":
            return amplitude(-wiring.isolation_db)
        loss_db = wiring.attenuator_db + errors.attenuator_db + errors.rf_path_db
        return complex(amplitude(-loss_db) * np.exp(1j * _ATTENUATOR_RAD))

    def envelope(self, nudge: Mapping[str, float] | None = None) -> Any:
        """The output, with a small static value given to any of the noise sources."""
        nudge = nudge or {}
        dut = (1 + nudge.get("dut_am", 0.0)) * np.exp(1j * nudge.get("dut_pm", 0.0))
        probe = self._probe * np.exp(1j * nudge.get("probe_pm", 0.0))
        pump = 1 + self.config.errors.probe_leakage * probe / NOMINAL_V0
        added = complex(nudge.get("rf_x", 0.0), nudge.get("rf_y", 0.0))
        return self.carrier_v * dut * self._transmission() + self._modulation * pump + probe + added
