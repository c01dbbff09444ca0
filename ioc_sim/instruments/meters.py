"""The instruments that give one number."""

import math

import numpy as np

from ampm_bluesky.ioc import DriverError, Status
from ampm_bluesky.ioc_sim.circuit.baseband import baseband
from ampm_bluesky.ioc_sim.circuit.harmonics import ORDERS
from ampm_bluesky.ioc_sim.circuit.lines import Lines
from ampm_bluesky.ioc_sim.circuit.rf import RfPath
from ampm_bluesky.ioc_sim.fifty_ohm import KT, OHMS, amplitude, watts

_SENSOR_LIMIT_W = 0.1
_AMPLIFIER_BAND_HZ = 1e6
_AMPLIFIER_NOISE_W = 1.26 * KT * _AMPLIFIER_BAND_HZ  # a noise figure of 1 dB
_ANALYZER_FLOOR_DBM_PER_HZ = -155.0
_GAUSSIAN_WIDTH = math.sqrt(math.pi / math.log(16))  # noise bandwidth over 3 dB bandwidth
_SHORTEST_SWEEP_S = 0.01


def _rf_lines(path: RfPath, instrument: str, order: int = 1) -> Lines:
    """The lines around `order` times the carrier's frequency."""
    envelope = path.envelope() if order == 1 else path.harmonic(order)
    return path.grid.envelope_lines(envelope * (path.faults.cable_off != instrument))


def _noise_source_w_per_hz(path: RfPath) -> float:
    if not path.state.is_on("noise_source"):
        return 0.0
    return path.config.sources.noise_density(path.state.settings["noise_source"]) / (2 * OHMS)


def voltmeter(path: RfPath) -> dict[str, float]:
    state = path.state
    signal = baseband(path, state.route("selector"))
    noise = math.hypot(1e-7, math.sqrt(signal.density(2.0) * 2.5))
    return {"voltage": signal.lines.at(0).real + state.rng.normal(0, noise)}


def power_meter(path: RfPath) -> dict[str, float]:
    state, meter, errors = path.state, path.config.power_meter, path.config.errors
    lines = _rf_lines(path, "power_meter")
    powers = np.abs(lines.phasor) ** 2 / (2 * OHMS)
    # The ratio error is that of reading sidebands against a carrier.
    powers *= np.where(lines.frequency == 0, 1, amplitude(errors.power_ratio_db) ** 2)
    if state.route("preamp") == "in":
        power = powers[np.abs(lines.frequency) < _AMPLIFIER_BAND_HZ / 2].sum()
        power += _AMPLIFIER_NOISE_W + _noise_source_w_per_hz(path) * _AMPLIFIER_BAND_HZ
        power *= amplitude(meter.amplifier_gain_db) ** 2
    else:
        squares = sum(np.mean(np.abs(path.harmonic(order)) ** 2) for order in ORDERS)
        power = powers.sum() + squares / (2 * OHMS) * (path.faults.cable_off != "power_meter")
    if power > _SENSOR_LIMIT_W:
        raise DriverError(Status.OVERLOAD, "the sensor is overloaded")
    power *= amplitude(errors.power_meter_gain_db) ** 2
    noise = state.rng.normal(0, math.hypot(meter.noise_w, meter.relative_noise * power))
    return {"power": power + meter.zero_w + meter.drift_w_per_s * state.clock.now() + noise}


def spectrum_analyzer(path: RfPath) -> dict[str, float]:
    state = path.state
    settings = state.settings["analyzer"]
    order = min((1, *ORDERS), key=lambda n: abs(n * path.carrier_hz - settings["frequency"]))
    lines = _rf_lines(path, "analyzer", order)
    off_centre = order * path.carrier_hz - settings["frequency"]
    detuning = (off_centre + lines.frequency) / settings["bandwidth"]
    power = np.sum(np.abs(lines.phasor) ** 2 * 0.5 ** (4 * detuning**2)) / (2 * OHMS)
    if power > watts(settings["reference_level"] + 3):
        raise DriverError(Status.OVERLOAD, "the signal is above the reference level")
    floor_dbm = _ANALYZER_FLOOR_DBM_PER_HZ + max(0, settings["reference_level"] + 10)
    sources = path.config.sources
    noise_hz = settings["bandwidth"] * _GAUSSIAN_WIDTH * 10 ** (sources.analyzer_bandwidth_db / 10)
    added = _noise_source_w_per_hz(path) * (path.faults.cable_off != "analyzer")
    floor = (watts(floor_dbm) + added) * noise_hz
    # An rms detector over `count` independent samples. One of them carries the line.
    count = max(10.0, settings["bandwidth"] * _SHORTEST_SWEEP_S)
    detected = abs(math.sqrt(power) + state.complex_noise(math.sqrt(floor / 2 / count))) ** 2
    detected += floor * (1 - 1 / count)
    spread_db = 10 / math.log(10) * floor / detected * math.sqrt(count - 1) / count
    jitter = state.rng.normal(0, math.hypot(path.config.wiring.analyzer_noise_db, spread_db))
    dbm = 10 * math.log10(detected / 1e-3)
    scale_error = sources.analyzer_scale_db * (settings["reference_level"] - dbm) / 40
    return {"power": dbm + scale_error + jitter}


def counter(path: RfPath) -> dict[str, float]:
    if not path.has_probe:
        raise DriverError(Status.TIMEOUT, "no signal to count")
    resolution = 2e-11 * path.carrier_hz / path.state.settings["counter"]["gate_time"]
    return {"frequency": path.carrier_hz + path.beat_hz + path.state.rng.normal(0, resolution)}


def noise_analyzer(path: RfPath) -> dict[str, float]:
    state, analyzer = path.state, path.config.noise_analyzer
    envelope = path.envelope()
    carrier = np.mean(envelope)
    if abs(carrier) < 0.01:
        raise DriverError(Status.UNLOCKED, "no carrier")
    offset = state.settings["noise_analyzer"]["offset"]
    found = path.tone_hz if abs(path.tone_hz / offset - 1) < 1e-3 else offset  # within its bin
    alpha = path.grid.real_lines(np.abs(envelope / carrier)).at(found)
    phi = path.grid.real_lines(np.angle(envelope / carrier)).at(found)
    return {"spur": analyzer.spur_dbc(offset, alpha, phi) + state.rng.normal(0, analyzer.noise_db)}
