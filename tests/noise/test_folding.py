"""A digitizer with no anti-alias filter, against the simulator's truth."""

import numpy as np
import pytest

from ampm_bluesky import plans
from ampm_bluesky.errors import MeasurementError
from ampm_bluesky.ioc_sim.circuit.rf import RfPath
from ampm_bluesky.ioc_sim.instruments.digitizer import acquire
from benchmarks.noise import covered
from tests.direct import Lab
from tests.marks import slow
from tests.noise.test_cut_short import change

SCOPE = {"raw_rate_hz": 6.25e6}  # its memory leaves the slow records 250 kS/s
PHASE = np.sqrt(1e-14 * (1e5 - 10 + 40 * np.log(1e4)))


def measured(calibration, seed=0, floor=False, **config):
    lab = Lab(seed, **config).calibrated(calibration)
    plan = plans.measure_noise(lab.bench, records=4, floor=floor, floor_records=2)
    return lab.run(plan), lab.config.dut


def warning(result, code):
    (found,) = [notice for notice in result.run.notices if notice.code == code]
    return found


def test_the_simulator_folds_a_pole_and_a_spur_as_theory_says():
    spurs = [{"frequency_hz": 249e3, "level_dbc": -80}]
    lab = Lab(digitizer=SCOPE, dut={"flicker_pm_corner_hz": 0, "spurs": spurs})
    lab.state.settings["digitizer"].update(sample_rate=8192, samples=2**17)
    lab.state.settings["path"]["route"] = "through"
    lab.state.settings["selector_a"]["route"] = "system_pm"
    record = acquire(RfPath(lab.state))
    assert record["raw_rate"] == 250e3
    density = 2 * np.abs(np.fft.rfft(record["a"])) ** 2 / (8192 * 2**17)
    assert density[1:].argmax() + 1 == 1000 * 16
    x = np.pi * 120e3 / 250e3  # the images of a pole sum to x·coth x
    assert density[20_000:50_000].mean() == pytest.approx(9e-16 * x / np.tanh(x), rel=0.03, abs=0)


@pytest.mark.parametrize(("seed", "stated"), [(1, True), slow(2, True), (3, False)])
def test_what_folds_into_the_slow_records_is_taken_off(swept, seed, stated):
    digitizer = SCOPE | {"states_raw_rate": stated}
    result, dut = measured(swept, seed, floor=seed == 1, digitizer=digitizer)
    assert ("250 kS/s" if stated else "states no raw rate") in warning(result, "folded_noise")
    f = np.array(result.frequency)
    slow = (f > 300) & (f < 2800)  # 2.2 dB high in S_φ and 4.1 dB in S_α, if left as they are
    for density, truth in ((result.phi, dut.s_phi(f)), (result.alpha, dut.s_alpha(f))):
        assert np.mean((density.value / truth)[slow]) == pytest.approx(1, abs=0.1)
    assert covered(result, dut).mean() > 0.87


@pytest.mark.parametrize("raw_rate", [3e5, 1e6])
def test_at_one_raw_rate_the_roll_off_bounds_what_the_overlap_cannot_see(swept, raw_rate):
    result, dut = measured(swept, digitizer={"raw_rate_hz": raw_rate, "raw_memory": 1e9})
    assert "anti-alias" in warning(result, "folding_unchecked")
    assert covered(result, dut).mean() > 0.87
    assert (
        result.phase_rms is None or abs(result.phase_rms.value - PHASE) < result.phase_rms.expanded
    )


@pytest.mark.slow
def test_a_wide_system_folds_into_the_fast_records_too(calibrated):
    wide = {"pm_bandwidth_hz": 2e6, "am_bandwidth_hz": 2e6}
    lab = Lab(system=wide).calibrated(calibrated.calibration)
    lab.run(plans.calibrate_response(lab.bench))
    for raw_memory in (4e6, 1e9):
        digitizer = SCOPE | {"raw_memory": raw_memory}
        result, dut = measured(lab.bench.calibration.get(), system=wide, digitizer=digitizer)
        assert np.mean(result.phi.value[-10:]) > 1.2e-14
        assert covered(result, dut).mean() > 0.87
        assert result.jitter is None


def test_a_coarse_digitizers_own_noise_is_no_folding(swept):
    result, dut = measured(swept, floor=True, digitizer={"bits": 19})
    slow, fast = np.interp([1e3, 1e4], result.frequency, result.alpha.floor)
    assert slow > 10 * fast
    assert "folded_noise" not in result.run.warning_codes
    assert covered(result, dut).mean() > 0.87


def with_a_step(swept, records, during, step_db):
    """The DUT's PM differs during that one record of F S F F F F F F S F."""
    lab, steps = Lab(2).calibrated(swept), []

    def watch(name, doc):
        if name == "event" and doc["data"].get("step") in ("fast", "slow"):
            steps.append(doc["data"]["step"])
            change(lab, "dut", white_pm_db=-140.0 + step_db * (len(steps) + 1 == during))

    lab.subscribers.append(watch)
    result = lab.run(plans.measure_noise(lab.bench, records=records, floor=False))
    assert steps[during - 1] == "slow"
    return result


@pytest.mark.parametrize(
    ("records", "during", "step_db", "code", "value", "levels"),
    [
        (8, 9, 3.01, "unsteady_noise", 1.5, (1, 1.5)),
        (8, 9, -20, "unsteady_noise", 0.505, (0.505, 1)),
        (4, 2, -3.01, "unsteady_noise", 0.5, (0.5, 1)),
        (4, 2, 3.01, "folded_noise", 1, (1, 2)),  # one slow record cannot tell
    ],
)
def test_the_band_covers_noise_that_changes_in_a_slow_record(
    swept, records, during, step_db, code, value, levels
):
    result = with_a_step(swept, records, during, step_db)
    assert {"unsteady_noise", "folded_noise"} & set(result.run.warning_codes) == {code}
    f = np.array(result.frequency)
    steady, slow = Lab().config.dut.s_phi(f), f < 2800
    assert np.mean((result.phi.value / steady)[slow & (f > 500)]) == pytest.approx(value, rel=0.1)
    for level in levels:
        inside = (result.phi.low <= level * steady) & (level * steady <= result.phi.high)
        assert inside[slow].mean() > 0.9


def test_slow_records_that_lack_most_of_the_noise_are_refused(swept):
    with pytest.raises(MeasurementError, match="6 dB less noise"):
        with_a_step(swept, 2, 2, -20)


def test_slow_records_that_agree_prove_folding_without_a_stated_rate(swept):
    lab = Lab(3, digitizer=SCOPE | {"states_raw_rate": False}).calibrated(swept)
    result = lab.run(plans.measure_noise(lab.bench, records=7, floor=False))
    assert "burst" not in warning(result, "folded_noise")
    assert "unsteady_noise" not in result.run.warning_codes
    assert np.interp(2e3, result.frequency, result.phi.high) < 1.3e-14  # 1.7e-14 with the folding
