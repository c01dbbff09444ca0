import math

import numpy as np
import pytest

from ampm_bluesky import InputError
from ampm_bluesky.config import load
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.drivers import simulated_instruments
from ampm_bluesky.ioc_sim.state import BenchState


def modulated(seed=0, **config):
    bench = simulated_instruments(BenchState(SimConfig(**config), seed))
    bench["path"].set("route", "off")
    bench["injection"].set("route", "on")
    bench["audio"].set("output", "on")
    bench["lockin"].set("sensitivity", 1e-3)
    return bench


def phasor(bench):
    bench["lockin"].trigger()
    return complex(*bench["lockin"].readings.values())


@pytest.mark.parametrize(
    ("slope", "wait", "left"), [("6", 4.6, 1e-2), ("12", 9.2, 1e-3), ("24", 10.1, 1e-2)]
)
def test_too_short_a_wait_gives_a_wrong_reading(slope, wait, left):
    bench = modulated(wiring={"lockin_noise_v": 0})
    bench["lockin"].set("slope", slope)
    bench["lockin"].set("settling", wait)
    bench["audio"].set("amplitude_q", 0.4)
    bench["selector"].set("route", "detector_i")
    early = phasor(bench)
    bench["lockin"].set("settling", 30)
    assert abs(1 - early / phasor(bench)) == pytest.approx(left, rel=0.07)


def test_lock_in_noise_is_its_density_in_its_noise_bandwidth():
    bench = modulated(wiring={"lockin_noise_v": 60e-9}, errors={"lockin_gain": 1})
    scatter = np.std([phasor(bench).real for _ in range(400)])
    assert scatter == pytest.approx(60e-9 * math.sqrt(5 / (64 * 0.03)), rel=0.1)


def test_noise_is_seeded():
    assert phasor(modulated(1)) == phasor(modulated(1)) != phasor(modulated(2))


def test_the_lock_in_overloads_and_unlocks():
    bench = modulated()
    bench["audio"].set("amplitude_q", 2.0)
    assert np.isnan(phasor(bench))
    assert bench["lockin"].status == "overload"
    bench["audio"].set("output", "off")
    phasor(bench)
    assert bench["lockin"].status == "unlocked"


def test_the_power_meter_has_the_papers_levels_a_zero_and_a_drift():
    exact = {"power_meter_gain_db": 0, "attenuator_db": 0, "rf_path_db": 0}
    meter = {"zero_w": 1e-6, "drift_w_per_s": 1e-7, "noise_w": 0, "relative_noise": 0}
    bench = modulated(errors=exact, power_meter=meter)
    bench["injection"].set("route", "off")
    bench["preamp"].set("route", "in")

    def watts():
        bench["power_meter"].trigger()
        return bench["power_meter"].readings["power"]

    first, second = watts(), watts()
    assert first == pytest.approx(1e-6 + 1e-7 * 1.12, rel=1e-2)
    assert second - first == pytest.approx(1e-7 * 1.5)
    bench["path"].set("route", "attenuator")
    assert (watts() - second) / 1e3 == pytest.approx(630e-9, rel=3e-3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_settings_file_may_come_from_windows(tmp_path, encoding):
    path = tmp_path / "sim.toml"
    path.write_bytes("# ψ in °\r\n[detector]\r\npsi_deg = 4\r\n".encode(encoding))
    config = load(SimConfig, path)
    assert (config.detector.psi_deg, config.detector.epsilon) == (4, 0.05)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[detector]\npsi = 3", "unknown key 'detector.psi'. Did you mean 'psi_deg'?"),
        ("[detecter]\npsi_deg = 3", "Did you mean 'detector'?"),
        ("[detector]\nzzz = 3", "The keys there are: psi_deg, epsilon"),
        ("[detector]\nepsilon = -1", "must be at least -0.8 and at most 2"),
        ("[detector]\nepsilon = nan", "finite"),
        ("[detector]\nepsilon = true", "true and false are not values"),
        ("[detector]\nepsilon = 0,05", "decimal point"),
        ("[power_detector]\npolarity = 2", "-1 or 1"),
        ("[faults]\nfrozen = 'lokin'", "must be one of carrier"),
        ("detector = 3", "detector = 3"),
    ],
)
def test_a_bad_settings_file_says_what_to_change(tmp_path, text, message):
    (path := tmp_path / "sim.toml").write_text(text)
    with pytest.raises(InputError) as refusal:
        load(SimConfig, path)
    assert message in str(refusal.value)
