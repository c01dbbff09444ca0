"""A whole calibration through the real drivers and PortAudio, with the bench in another process."""

import math

import numpy as np
import pytest
from bluesky import RunEngine
from bluesky.utils import DuringTask

from ampm_bluesky import plans
from tests.ioc import jack_rig
from tests.ioc.jack_rig import analog


def true_depth(played, hertz):
    """The rms α and φ at the tone, for what the card played."""
    phasors, _ = jack_rig.fit(played, hertz / analog.RATE)
    cycle = np.exp(1j * math.tau * np.arange(64) / 64)
    drives = np.outer(phasors * analog.OUTPUT_V * analog.coupling(hertz), cycle).real
    envelope = analog.modulation(*drives)
    return [math.sqrt(2) * abs(np.mean(x / cycle)) for x in (np.abs(envelope), np.angle(envelope))]


@pytest.mark.slow
def test_a_calibration_finds_the_analog_bench_s_truth(tmp_path):
    engine = RunEngine(call_returns_result=True, context_managers=[], during_task=DuringTask())
    with jack_rig.running(tmp_path) as rig, rig.session(settings={"record_time": 0.3}) as bench:
        calibration = engine(plans.calibrate(bench)).plan_result
        assert not rig.heard().any()
        found = {headline.key: quantity for headline, quantity in calibration.quoted.items()}
        bench.modulator.mode.set("calibrate").wait()
        bench.modulator.phi.set(found["depth_phi_rms"].value).wait()
        alpha, phi = true_depth(rig.heard(), bench.audio.frequency.get())

    assert calibration.depth.method == "heterodyne"
    assert alpha < 1e-3 * phi
    gain = 10 ** (0.03 / 20) - 1
    for key, true, limit in (
        ("modulator_psi", analog.PSI, 4e-3),
        ("modulator_epsilon", analog.EPSILON, 4e-3),
        ("modulator_theta", analog.THETA, 4e-3),
        ("depth_phi_rms", phi, gain * phi),
        ("system_k_phi", analog.K_PHI, gain * analog.K_PHI),
    ):
        error = found[key].value - true
        if key == "modulator_theta":
            error = math.remainder(error, math.pi)
        # Wide, since the noise in a record depends on when it starts.
        assert abs(error) < min(limit, 3 * found[key].expanded), key
