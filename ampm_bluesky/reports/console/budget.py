"""A type B budget as a terminal table."""

from collections.abc import Sequence

from rich.table import Column, Table
from rich.text import Text

from ampm_bluesky.display import new_table, number_columns
from ampm_bluesky.uncertainty.budget import BudgetRow, BudgetTotals, row_origin
from ampm_bluesky.units import MILLI


def _significant(value: float, digits: int) -> str:
    """With trailing zeros, as 0.50."""
    return f"{value:#.{digits}g}".rstrip(".")


def budget_table(rows: Sequence[BudgetRow], totals: BudgetTotals, title: str) -> Table:
    """The rows as given, each with its standard uncertainty and its share of the variance."""
    table = new_table(
        Column("Source", overflow="fold"),
        *number_columns("Value", no_wrap=True),
        Column("Distribution", no_wrap=True),
        Column("Basis", no_wrap=True),
        *number_columns("u (1e-3)", "u (dB)", "Share", no_wrap=True),
        title=title,
        tight=True,
    )
    for row in rows:
        table.add_row(
            Text(row.source),
            f"{row.value:g} {row.unit}".removesuffix(" relative"),
            row.distribution + (f"\n{row.dof:g} dof" if row.dof else ""),
            row_origin(row).basis,
            _significant(row.relative_u / MILLI, 3),
            _significant(row.u_db, 2),
            f"{(row.u_db / totals.rss_db) ** 2:.1%}" if totals.rss_db else "",
        )
    return table


def totals_table(totals: BudgetTotals, interval_db: tuple[float, float]) -> Table:
    table = new_table("Total", *number_columns("1e-3", "dB"), tight=True)
    dof = f", {totals.dof:.1f} effective dof" if totals.dof else ""
    for name, relative, db in (
        ("Standard uncertainty (rss)", totals.rss, totals.rss_db),
        ("Worst case (sum of the values)", totals.worst_case, totals.worst_case_db),
        (
            f"Expanded, 95 % (k = {totals.coverage_factor:.2f}{dof})",
            totals.expanded,
            totals.expanded_db,
        ),
    ):
        table.add_row(name, _significant(relative / MILLI, 3), _significant(db, 2))
    table.add_row("Monte Carlo 95 % interval", "", "{:+#.2g} to {:+#.2g}".format(*interval_db))
    return table
