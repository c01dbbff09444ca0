import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampm_bluesky.theory.levels import RfChain, level_at, plan_levels
from ampm_bluesky.units import watts


@pytest.mark.parametrize(
    ("ma", "error", "mv", "microwatts", "dbm", "snr_db"),
    [
        (0.1, 9.4e-5, 3.91, 0.305, -35.2, 77.8),
        (0.316, 9.4e-4, 12.4, 3.05, -25.2, 87.8),
        (1.0, 9.3e-3, 39.1, 30.5, -15.2, 97.8),
    ],
)
def test_tables_of_the_paper(ma, error, mv, microwatts, dbm, snr_db):
    level = level_at(ma / 1e3, RfChain())
    assert (level.error_dc, level.error_sine) == pytest.approx((error, 1.5 * error), rel=0.01)
    assert level.voltage * 1e3 == pytest.approx(mv, rel=0.005)
    assert watts(level.mixer_dbm) * 1e6 == pytest.approx(microwatts, rel=0.002)
    assert (round(level.mixer_dbm, 1), round(level.snr_mixer_db, 1)) == (dbm, snr_db)


def test_worked_example_without_its_misprints():
    chain = RfChain()
    level, plan = level_at(0.316e-3, chain), plan_levels(chain, 1e-3, 60)
    assert watts(chain.noise_dbm) * 1e15 == pytest.approx(5.04, abs=0.005)
    assert watts(level.modulation_dbm) == pytest.approx(305e-9, rel=0.002)
    assert round(level.snr_db, 1) == 77.8
    assert level.phi_rms == pytest.approx(7e-3, rel=0.01)
    assert (plan.attenuator_db, plan.reference_dbm) == (40, -32)
    assert plan.limited_by == "mixer linearity"


def test_a_weak_carrier_limits_the_depth():
    plan = plan_levels(RfChain(carrier_dbm=-20), 1e-3, 60)
    tone = np.sqrt(2) * np.cos(2 * np.pi * np.arange(64) / 64)
    phase = np.angle(1 + 1j * plan.level.phi_rms * tone)
    assert 1 - np.mean(phase * tone) / plan.level.phi_rms == pytest.approx(1e-3, rel=0.01)
    assert plan.limited_by == "small angle"


@given(st.floats(-30, 30), st.floats(1e-6, 0.05), st.floats(40, 80))
def test_a_plan_keeps_its_promises(carrier_dbm, tolerance, snr_db):
    plan = plan_levels(RfChain(carrier_dbm), tolerance, snr_db)
    assert plan.level.error_sine <= tolerance * (1 + 1e-6)
    assert abs(plan.reference_dbm - plan.level.modulation_dbm) <= 5 + 1e-9
    noise = 10**0.1 * 1.380649e-23 * 290 * plan.max_bandwidth_hz
    weaker = watts(min(plan.reference_dbm, plan.level.modulation_dbm))
    assert 10 * np.log10(weaker / noise) == pytest.approx(snr_db)
