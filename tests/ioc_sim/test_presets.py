"""The presets, the option that picks one, and the test helpers that build on them."""

import math
import typing
from unittest import mock

import numpy as np
import pytest
from typer.testing import CliRunner

from ampm_bluesky import InputError, plans, simulated_bench
from ampm_bluesky.cli.app import app
from ampm_bluesky.cli.bench import BenchOptions, open_bench
from ampm_bluesky.cli.options import SimPreset
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.presets import PRESETS, configured, load_config
from tests import benches, truth
from tests.direct import Lab


def test_careful_is_the_default_and_careless_is_ordinary_without_filters():
    assert load_config(None) == configured("careful", {}) == SimConfig()
    unfiltered = configured("ordinary", {"filters": {"output_db": 0, "modulator_db": 0}})
    assert configured("careless", {}) == unfiltered != configured("ordinary", {})


def test_a_file_applies_on_top_key_by_key(tmp_path):
    (path := tmp_path / "sim.toml").write_text("[digitizer]\nbits = 24")  # the default's value
    digitizer = load_config(path, "ordinary").digitizer
    assert (digitizer.bits, digitizer.jitter_ns) == (24, 2000)
    assert Lab(preset="ordinary", digitizer={"bits": 24}).config.digitizer == digitizer


def test_an_unknown_preset_is_refused_with_the_choices():
    with pytest.raises(InputError, match="'sloppy'"), simulated_bench(preset="sloppy"):
        pass
    choices, _ = typing.get_args(typing.get_args(SimPreset)[0])
    assert typing.get_args(choices) == tuple(PRESETS)


def test_the_option_reaches_the_simulators_process():
    with open_bench(BenchOptions(sim=True, sim_preset="ordinary")) as bench:
        assert bench.lockin.settling.get() == 10


def test_ampm_sim_takes_the_option():
    with (
        mock.patch.dict("os.environ"),
        mock.patch("ampm_bluesky.ioc_sim.server.serve_simulation") as serve,
    ):
        CliRunner().invoke(app, ["sim", "--sim-preset", "careless"], catch_exceptions=False)
    assert serve.call_args.args[0] == configured("careless", {})


def test_the_option_is_refused_with_a_real_bench(tmp_path):
    with pytest.raises(InputError, match="--sim-preset"):
        open_bench(BenchOptions(bench=tmp_path / "bench.toml", sim_preset="careful"))


@pytest.mark.parametrize("preset", PRESETS)
def test_drawn_benches_lie_around_their_preset_and_within_their_stated_figures(preset):
    rng, centre = np.random.default_rng(1), configured(preset, {})
    drawn = [configured("careful", benches.draw(rng, preset)) for _ in range(100)]
    spread = [config.harmonics.third_dbc - centre.harmonics.third_dbc for config in drawn]
    assert -6 <= min(spread) < -5 < 5 < max(spread) <= 6
    assert np.ptp([config.leaks.pump_deg for config in drawn]) > 330
    for config in drawn:
        assert (config.filters.output_db == 0) == (preset == "careless")
        stated = benches.stated(config)
        assert stated["digitizer_bits"] == centre.digitizer.bits
        assert 0 <= config.leaks.pump_isolation_db - stated["pump_isolation_db"] < 5
        assert 0 <= config.leaks.reference_isolation_db - stated["reference_isolation_db"] < 5
        assert 1 <= stated["relay_repeatability_db"] / config.switches.repeatability_db < 2
        assert 1 <= stated["digitizer_inl_lsb"] / abs(config.digitizer.inl_lsb) < 2


def test_the_truth_follows_the_signals(calibrated):
    def true(**tables):
        errors = truth.errors(
            configured("careful", benches.ideal(**tables)), calibrated.calibration
        )
        return {name: quantity.value - error for name, (error, quantity) in errors.items()}

    plain = true()
    assert plain["modulator psi"] == pytest.approx(math.radians(-2), abs=2e-6)
    assert plain["modulator epsilon"] == pytest.approx(-0.04, abs=1e-6)
    assert plain["modulator theta"] == pytest.approx(math.radians(130), abs=2e-6)
    assert plain["k_phi"] == pytest.approx(0.3 / math.hypot(1, 1225 / 120e3), rel=1e-6)
    assert plain["am_rejection"] == pytest.approx(25, abs=1e-4)

    pulled = true(switches={"pull_percent": 0.3, "pull_deg": 90}, audio={"skew_ns": 400})
    for name in plain:
        if "_rms" not in name:
            turn = 0.003 * name.endswith("theta")
            assert pulled[name] == pytest.approx(plain[name] - turn, abs=1e-5), name
    assert true(audio={"gain_percent": (0, 1)})["modulator epsilon"] == pytest.approx(
        0.96 * 1.01 - 1, abs=5e-5
    )


def test_the_truth_counts_am_in_quadrature(calibrated):
    config = configured("careful", {"audio": {"skew_ns": 150}})
    alpha, phi = truth.true_phasors(config, calibrated.calibration, 0, 1)
    assert truth.db(alpha / phi) == pytest.approx(-65, abs=1)


@pytest.mark.slow
def test_a_witness_gives_each_stage_the_truth_of_its_own_time():
    lab = Lab(faults={"theta_drift_deg_per_s": 1e-5, "modulator_loss_db": 0.3})
    witness = truth.Witness(lab)
    found = lab.run(plans.calibrate(lab.bench))
    first, last = witness.during(found["detector"].run), witness.during(found["system"].run)
    assert first.theta_deg == pytest.approx(1e-5 * found["detector"].run.bench_time / 2, rel=0.1)
    middle = lab.state.clock.now() - found["system"].run.bench_time / 2
    assert last == pytest.approx((0, 1e-5 * middle, 0.3), rel=0.01)
    for seen, error_db in ((witness, 0), (None, -0.3)):
        error, quantity = truth.errors(lab.config, found, seen)["phi_rms"]
        assert -truth.db(1 - error / quantity.value) == pytest.approx(error_db, abs=0.02)
