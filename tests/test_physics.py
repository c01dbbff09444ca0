"""Signs and factors, against waveforms multiplied sample by sample with no complex envelope."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampm_bluesky import plans
from ampm_bluesky.analysis.primary.imbalance import fit_imbalance
from ampm_bluesky.ioc_sim.circuit.baseband import baseband
from ampm_bluesky.ioc_sim.circuit.rf import RfPath
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.state import BenchState
from ampm_bluesky.theory import iq
from tests.benches import ideal
from tests.direct import Lab

PSI, EPSILON, THETA = math.radians(10), 0.2, math.radians(130)
ERRORS = {"psi_deg": 10, "epsilon": 0.2, "theta_deg": 130}
TONE = 2 * np.pi * np.arange(4096) / 4096  # one period of the audio tone
CARRIER = 200 * TONE
benches = given(st.floats(-0.5, 0.5), st.floats(-0.4, 0.4), st.floats(-3.1, 3.1))


def lock_in(signal, harmonic=1):
    """X + jY in rms, against cos ωt."""
    return math.sqrt(2) * np.mean(signal * np.exp(-1j * harmonic * TONE))


def pumps(psi, epsilon, theta):
    return np.cos(CARRIER + theta), -(1 + epsilon) * np.sin(CARRIER + theta + psi)


def detect(signal, *errors):
    return [lock_in(signal * pump) for pump in pumps(*errors)]


def modulate(drive_i, drive_q, *errors):
    in_phase, quadrature = pumps(*errors)
    return (drive_i * in_phase + drive_q * quadrature) * np.cos(TONE)


def test_the_sampled_model_gives_the_check_values():
    i, q = detect(np.cos(CARRIER + TONE), PSI, EPSILON, THETA)
    assert [i, q, q / i] == pytest.approx(
        [-0.227260 - 0.270838j, -0.272712 + 0.325005j, -0.208378 - 1.181769j], abs=1e-6
    )
    lower = detect(np.cos(CARRIER - TONE), PSI, EPSILON, THETA)
    assert lower == pytest.approx(np.conj([i, q]))
    for drive, expected in (((1, 0), [-0.227260, 0.270838]), ((0, 1), [-0.272712, -0.325005])):
        seen = detect(modulate(*drive, PSI, EPSILON, THETA), 0, 0, 0)
        assert seen == pytest.approx(expected, abs=1e-6)
    for drive, expected in (((0.01, 0), -4.545195e-3), ((0, 0.01), -5.416752e-3)):
        power = (np.cos(CARRIER) + modulate(*drive, 0, 0, THETA)) ** 2
        assert [lock_in(power), lock_in(power, 2)] == pytest.approx([expected, 1.767767e-5], 1e-6)


@benches
def test_the_detector_matrices_recover_x_and_y(psi, epsilon, theta):
    raw = detect(modulate(0.3, -0.7, 0, 0, 0), psi, epsilon, theta)
    matrix = iq.product(iq.rotation(theta), iq.detector_matrix(psi, epsilon))
    assert iq.apply(matrix, np.real(raw) * math.sqrt(2)) == pytest.approx((0.3, -0.7))


@benches
def test_the_modulator_matrices_produce_x_and_y(psi, epsilon, theta):
    matrix = iq.product(iq.modulator_matrix(psi, epsilon), iq.rotation(-theta))
    signal = modulate(*iq.apply(matrix, (0.3, -0.7)), psi, epsilon, theta)
    assert np.real(detect(signal, 0, 0, 0)) * math.sqrt(2) == pytest.approx((0.3, -0.7))


@benches
def test_the_modulator_estimator_finds_the_errors_of_sampled_waveforms(psi, epsilon, theta):
    drives = [(1, 0), (0, 1), (-1, 0.5), (0.2, -1), (0.3, 0.3)]
    responses = [np.real(detect(modulate(*d, psi, epsilon, theta), 0, 0, 0)) + 0.1 for d in drives]
    found = fit_imbalance(drives, responses)
    assert [q.value for q in (found.psi, found.epsilon, found.theta)] == pytest.approx(
        [psi, epsilon, theta], abs=1e-9
    )


def simulated(port, config, **settings):
    """The simulator's phasor at 1 kHz on one port."""
    state = BenchState(
        SimConfig(**ideal(**config, errors={"cable_gain": 0, "cable_delay_ns": 0})), 0
    )
    for instrument, values in settings.items():
        state.settings[instrument] |= values
    return baseband(RfPath(state), port).lines.at(1e3)


@pytest.mark.parametrize("side", [1, -1])
def test_the_simulated_detector_has_the_signs_of_a_sampled_carrier(side):
    config = {"detector": ERRORS, "sources": {"synthesizer_phase_deg": 0}}
    source = {"output": "on", "frequency": 100e6 + side * 1e3}
    seen = np.array(
        [
            simulated(port, config, path={"route": "off"}, synthesizer=source)
            for port in ("detector_i", "detector_q")
        ]
    )
    expected = np.array(detect(np.cos(CARRIER + side * TONE), PSI, EPSILON, THETA))
    assert seen / abs(seen[0]) == pytest.approx(expected / abs(expected[0]), abs=1e-5)


def test_the_simulated_modulator_has_the_signs_of_a_sampled_carrier():
    perfect = {"psi_deg": 0, "epsilon": 0, "theta_deg": 0}
    balanced = ERRORS | {"imbalance_i_a": 0, "imbalance_q_a": 0}
    config = {"modulator": balanced, "detector": perfect, "power_detector": {"polarity": 1}}
    seen, expected = [], []
    for drive in ((0.01, 0), (0, 0.01)):
        audio = {"output": "on", "amplitude_i": drive[0], "amplitude_q": drive[1]}
        on = {"audio": audio, "injection": {"route": "on"}}
        signal = modulate(*drive, PSI, EPSILON, THETA)
        ports = [simulated(f"detector_{c}", config, path={"route": "off"}, **on) for c in "iq"]
        video = simulated("power_detector", config, **on)  # its slight lag is of no interest
        seen.append([*ports, math.copysign(abs(video), video.real)])
        expected.append([*detect(signal, 0, 0, 0), lock_in((np.cos(CARRIER) + signal) ** 2)])
    seen, expected = np.array(seen), np.array(expected)
    assert seen / np.abs(seen[0]) == pytest.approx(expected / np.abs(expected[0]), abs=1e-4)


@pytest.mark.parametrize("side", [1, -1])
def test_the_detector_estimator_finds_the_errors_of_sampled_waveforms(side):
    """The plan runs against a lock-in that reads the sampled carrier, not the simulator."""
    lab = Lab()

    def measure():
        above = np.sign(lab.state.settings["synthesizer"]["frequency"] - 100e6)
        outputs = detect(1e-3 * np.cos(CARRIER + above * TONE), PSI, EPSILON, THETA)
        ports = dict(zip(("detector_i", "detector_q"), outputs, strict=True))
        reference = ports[lab.state.route("reference")]
        value = 0.9j * ports[lab.state.route("selector")] * abs(reference) / reference
        value += lab.state.complex_noise(1e-11)
        return {"x": value.real, "y": value.imag}

    lab.served["lockin"].driver.measure = measure
    found = lab.run(plans.calibrate_detector(lab.bench, offset=side * 1225.0))
    assert (found.psi.value, found.epsilon.value) == pytest.approx((PSI, EPSILON), abs=1e-6)


def test_the_default_bench_has_the_levels_of_the_paper(calibrated):
    # P_y = 305 nW on P0 = 6.3 mW, less the 0.15 % that a sinusoid compresses.
    expected = math.sqrt(305e-9 / 6.31e-3) * (1 - 1.5e-3)
    assert calibrated.calibration.depth.phi_rms.value == pytest.approx(expected, rel=1e-3)
    assert calibrated.calibration["linearity"].compression.value == pytest.approx(
        1.5 * 9.4e-4, rel=0.02
    )
