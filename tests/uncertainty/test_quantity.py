import math

import GTC
import numpy as np
import pytest

from ampm_bluesky.theory.fitting import Fit
from ampm_bluesky.uncertainty.basis import STATED
from ampm_bluesky.uncertainty.budget import BudgetRow
from ampm_bluesky.uncertainty.ledger import Ledger
from ampm_bluesky.uncertainty.quantity import normalised_error
from ampm_bluesky.uncertainty.rounding import rounded

# GUM (JCGM 100), table H.2: five simultaneous readings of V, I and φ.
READINGS = np.array(
    [
        [5.007, 19.663e-3, 1.0456],
        [4.994, 19.639e-3, 1.0438],
        [5.005, 19.640e-3, 1.0468],
        [4.990, 19.685e-3, 1.0428],
        [4.999, 19.678e-3, 1.0433],
    ]
)


def factor(ledger, rows):
    return ledger.factor(rows, lambda row: STATED, "")


def correlation(first, second):
    return (first.u**2 + second.u**2 - first.minus(second).u ** 2) / (2 * first.u * second.u)


def test_gum_annex_h2_survives_the_passage_from_one_stage_to_the_next():
    stage = Ledger("first")
    means = Fit(READINGS.mean(0), np.linalg.cholesky(np.cov(READINGS.T) / 5), 4, 0, 0)
    stored = [stage.quantity(number, "") for number in stage.fitted("readings", means)]

    stage = Ledger("second")
    v, i, phi = map(stage.load, stored)
    r, x, z = (stage.quantity(v / i * f, "Ω") for f in (GTC.cos(phi), GTC.sin(phi), 1))
    assert [q.value for q in (r, x, z)] == pytest.approx([127.732, 219.847, 254.260], abs=1e-3)
    assert [q.u for q in (r, x, z)] == pytest.approx([0.071, 0.295, 0.236], abs=1e-3)
    found = [correlation(r, x), correlation(r, z), correlation(x, z)]
    assert found == pytest.approx([-0.588, -0.485, 0.993], abs=1e-3)
    assert (r.dof, r.k) == pytest.approx((4, 2.78), abs=0.01)


def test_effective_degrees_of_freedom_are_those_of_gum_g41():
    ledger = Ledger("")
    rows = [("x1", 0.25, 9), ("x2", 0.57, 4), ("x3", 0.82, 14)]
    y = ledger.quantity(factor(ledger, (BudgetRow(n, u, "%", dof=dof) for n, u, dof in rows)), "1")
    assert (y.u, y.dof, y.k) == pytest.approx((0.0103, 19.0, 2.09), rel=5e-3)


def test_type_b_terms_cancel_between_runs_and_type_a_terms_do_not():
    def result(run, value):
        ledger = Ledger(run)
        noisy = value + ledger.error("noise", 1e-3, kind="A")
        return ledger.quantity(noisy * factor(ledger, [BudgetRow("attenuator", 0.02)]), "V")

    first, second = result("one", 1.0), result("two", 1.01)
    expected = math.hypot(1e-3, 1e-3, 0.01 * 0.02)
    assert first.minus(second).u == pytest.approx(expected)
    assert normalised_error(first, second) == pytest.approx(0.01 / (1.96 * expected), rel=1e-3)


def test_two_rows_of_one_name_are_two_sources():
    ledger = Ledger("")
    cables = factor(ledger, [BudgetRow("cable", 0.03), BudgetRow("cable", 0.04)])
    assert ledger.quantity(cables, "1").u == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("value", "u", "expected"),
    [
        (100.021473, 0.000352, ("100.02147", "0.00035")),
        (0.30049, 0.00996, ("0.300", "0.010")),
        (12345.6, 234, ("12350", "230")),
        (-1e-7, 0.002, ("0.0000", "0.0020")),
    ],
)
def test_values_are_rounded_to_their_uncertainty(value, u, expected):
    assert rounded(value, u) == expected
