import math

import GTC
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampm_bluesky.uncertainty.budget import PAPER_BUDGET, BudgetRow, combine, interval95_db

DISTRIBUTIONS = st.sampled_from(["normal", "rectangular", "triangular", "u-shaped"])


def in_db(value, distribution="normal", dof=None):
    return BudgetRow("row", value, "dB", distribution, dof)


def test_totals_of_the_paper():
    totals = combine(PAPER_BUDGET)
    assert (round(totals.rss, 4), round(totals.rss_db, 2)) == (26.5e-3, 0.23)
    # The paper prints 43.6e-3, but its rows sum to this.
    assert (round(totals.worst_case, 4), round(totals.worst_case_db, 2)) == (43.4e-3, 0.37)
    assert totals.dof is None
    assert totals.expanded == pytest.approx(1.95996 * totals.rss, rel=1e-5)


def test_a_budget_in_one_unit_gives_the_totals_found_by_hand():
    totals = combine([in_db(0.3), in_db(0.4 * 6**0.5, "triangular")])
    assert totals.rss_db == pytest.approx(0.5)
    assert totals.worst_case_db == pytest.approx(0.3 + 0.4 * 6**0.5)
    totals = combine([BudgetRow("a", 3, "%"), BudgetRow("b", 4 * 2**0.5, "%", "u-shaped")])
    assert totals.rss == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("rows", "u", "end", "tolerance"),
    [
        ([in_db(1)] * 4, 2.0, 3.92, 0.02),
        ([in_db(3**0.5, "rectangular")] * 4, 2.0, 3.88, 0.02),
        ([in_db(u * 3**0.5, "rectangular") for u in (1, 1, 1, 10)], 10.1, 17.0, 0.05),
    ],
    ids=["9.2.2", "9.2.3", "9.2.4"],
)
def test_additive_model_of_jcgm_101(rows, u, end, tolerance):
    assert combine(rows).rss_db == pytest.approx(u, abs=0.05)
    assert interval95_db(rows) == pytest.approx((-end, end), abs=tolerance)


@pytest.mark.parametrize(
    ("row", "end"),
    [
        (in_db(1, "triangular"), 1 - math.sqrt(0.05)),
        (in_db(1, "u-shaped"), math.sin(0.95 * math.pi / 2)),
        (in_db(1, dof=4), 2.776),
    ],
)
def test_interval_of_one_row_is_its_quantile(row, end):
    assert interval95_db([row], trials=200_000) == pytest.approx((-end, end), rel=0.01)


def test_a_relative_row_is_lopsided_in_db():
    found = interval95_db([BudgetRow("a", 20, "%", "rectangular")], trials=200_000)
    assert found == pytest.approx((20 * math.log10(0.81), 20 * math.log10(1.19)), rel=0.005)


def test_the_seed_fixes_the_interval():
    first, again, other = (interval95_db(PAPER_BUDGET, seed=s, trials=1000) for s in (1, 1, 2))
    assert first == again != other


def test_an_interval_that_reaches_zero_amplitude_is_refused():
    with pytest.raises(ValueError, match="zero amplitude"):
        interval95_db([BudgetRow("a", 60, "%")], trials=1000)


def test_rows_of_zero_give_zero():
    rows = [in_db(0, dof=3)]
    assert (combine(rows).expanded, combine(rows).dof, interval95_db(rows)) == (0, None, (0, 0))


@given(st.lists(st.tuples(st.floats(1e-3, 3), DISTRIBUTIONS, st.integers(1, 99)), min_size=1))
def test_agrees_with_gtc(entries):
    standard = {"normal": float, "rectangular": GTC.type_b.uniform}
    standard |= {"triangular": GTC.type_b.triangular, "u-shaped": GTC.type_b.arcsine}
    total = sum(GTC.ureal(0, standard[shape](value), dof) for value, shape, dof in entries)
    totals = combine([in_db(*entry) for entry in entries])
    assert (totals.rss_db, totals.dof) == pytest.approx((total.u, total.df))
    assert totals.coverage_factor == pytest.approx(GTC.reporting.k_factor(max(total.df, 1)))


@pytest.mark.parametrize(
    "change",
    [{"value": -1}, {"value": math.nan}, {"unit": "V"}, {"distribution": "flat"}, {"dof": 0}],
)
def test_a_meaningless_row_is_refused(change):
    with pytest.raises(ValueError, match="must be"):
        BudgetRow(**{"source": "a", "value": 0.1} | change)
