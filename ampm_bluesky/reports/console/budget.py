"""A type B budget as a terminal table."""

from collections.abc import Sequence

from rich import box
from rich.table import Column, Table
from rich.text import Text

from ampm_bluesky.uncertainty.budget import BudgetRow, BudgetTotals, row_origin


def budget_table(rows: Sequence[BudgetRow], totals: BudgetTotals, title: str) -> Table:
    """The rows as given, each with its standard uncertainty and its share of the variance."""
    table = Table(
        Column("Source", overflow="fold"),
        Column("Value", justify="right", no_wrap=True),
        Column("Distribution", no_wrap=True),
        Column("Basis", no_wrap=True),
        *(Column(name, justify="right", no_wrap=True) for name in ("u (1e-3)", "u (dB)", "Share")),
        title=Text(title),
        box=box.SIMPLE_HEAD,
        collapse_padding=True,
        pad_edge=False,
    )
    for row in rows:
        table.add_row(
            Text(row.source),
            f"{row.value:g} {row.unit}".removesuffix(" relative"),
            row.distribution + (f"\n{row.dof:g} dof" if row.dof else ""),
            row_origin(row).basis,
            f"{row.relative_u * 1e3:#.3g}".rstrip("."),
            f"{row.u_db:#.2g}".rstrip("."),
            f"{(row.u_db / totals.rss_db) ** 2:.1%}" if totals.rss_db else "",
        )
    return table


def totals_table(totals: BudgetTotals, interval_db: tuple[float, float]) -> Table:
    table = Table(
        "Total",
        Column("1e-3", justify="right"),
        Column("dB", justify="right"),
        box=box.SIMPLE_HEAD,
        pad_edge=False,
    )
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
        table.add_row(name, f"{relative * 1e3:#.3g}".rstrip("."), f"{db:#.2g}".rstrip("."))
    table.add_row("Monte Carlo 95 % interval", "", "{:+#.2g} to {:+#.2g}".format(*interval_db))
    return table
