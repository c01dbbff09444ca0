"""The benchmarks' verdicts, and the page that holds them."""

import ast
import math
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks import report
from benchmarks.report import Figure, pooled

PAGE = report.PAGE.read_text("utf-8")
BENCHMARKS = [
    path
    for path in sorted(Path(report.__file__).parent.glob("*.py"))
    if "def measure(" in path.read_text("utf-8")
]


def cells(figure):
    ((_, _, found),) = report.rows(report.table("Caption", [figure]))
    return found


@pytest.mark.parametrize(
    ("runs", "target", "lowest", "highest", "verdict"),
    [
        ([9.7, 11.6, 10.0], "at most 10", "9.7", "11.6", "**missed**"),
        ([9.7, 10.0], "at most 10", "9.7", "10", "met"),
        ([10.0004], "at most 10", "10.0004", "10.0004", "**missed**"),
        ([14.996, 30], "at least 15", "14.996", "30", "**missed**"),
        ([-75.64, -69.98], "at most −70", "−75.6", "−69.98", "**missed**"),
        ([93, 98], "93 to 98", "93", "98", "met"),
        ([95, 98.02], "93 to 98", "95", "98.02", "**missed**"),
        ([-0.21, 0.1], "−0.2 to 0.2", "−0.21", "0.1", "**missed**"),
        ([1, math.nan], "at most 2", "nan", "nan", "**missed**"),
        ([0.000083449, 6674], "", "0.0000834", "6674", ""),
    ],
)
def test_the_worst_run_is_judged_and_rounding_hides_no_miss(runs, target, lowest, highest, verdict):
    found = cells(Figure("Time", "s", runs, target))
    assert (found["Lowest run"], found["Highest run"]) == (lowest, highest)
    assert (found["Target"], found["Verdict"]) == (target, verdict)


def test_benches_are_split_into_four_runs_and_judged_together():
    values = [1, 1, 2, 2, 3, 3, 4, [8, 9]]
    median = pooled("Median", "", values, np.median, "at most 3")
    assert (median.runs, median.overall, median.missed) == ([1, 2, 3, 8], 3, False)
    assert pooled("Most", "", values, np.max, "at most 8").missed
    assert pooled("Of no bench", "", [], np.max, "at most 8").missed


def test_a_target_that_cannot_be_read_is_an_error():
    with pytest.raises(ValueError, match="at most 2"):
        cells(Figure("Time", "s", [1], "about 2"))


def test_the_command_writes_full_runs_only_and_fails_on_a_miss(tmp_path, monkeypatch):
    page = tmp_path / "page.md"
    empty = (
        "<!-- begin misses -->\n<!-- end -->\nProse.\n<!-- begin test_benchmarks -->\n<!-- end -->"
    )
    page.write_text(empty)
    monkeypatch.setattr(report, "PAGE", page)

    def status(limit, *options):
        monkeypatch.setattr(sys, "argv", ["benchmark", *options])
        with pytest.raises(SystemExit) as stop:
            report.main(
                lambda count=5: count,
                lambda n: {"Set": [Figure("Size", "", [n], f"at most {limit}")]},
            )
        return stop.value.code

    assert (status(4), status(4, "--count=4"), status(4, "--count=4", "--write")) == (1, 0, 2)
    assert page.read_text("utf-8") == empty
    assert status(4, "--write") == 1
    listed, own = page.read_text("utf-8").split("Prose.")
    assert "| Set | Size. |" in listed
    assert "| Size |  | 5 | 5 | at most 4 | **missed** |" in own
    assert status(5, "--write") == 0
    assert page.read_text("utf-8").count("Size") == 1


def test_every_row_of_the_page_has_the_verdict_of_its_own_figures():
    for name, block in report.blocks(PAGE).items():
        for _, figure, row in report.rows(block):
            if row.get("Target"):
                judged = [row["All"]] if "All" in row else [row["Lowest run"], row["Highest run"]]
                met = all(report.meets(report.number(each), row["Target"]) for each in judged)
                assert row["Verdict"] == ("met" if met else "**missed**"), (name, figure)


def test_the_page_lists_all_its_misses():
    assert report.blocks(PAGE)["misses"].strip() == report.misses(PAGE).strip()


@pytest.mark.parametrize("path", BENCHMARKS, ids=lambda path: path.stem)
def test_the_page_has_the_targets_of_the_code(path):
    """After changing a target, run its benchmark with --write."""
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    constants = {str(node.value) for node in nodes if isinstance(node, ast.Constant)}
    declared = set(filter(report.TARGET.fullmatch, constants))
    assert declared
    assert declared <= {row["Target"] for *_, row in report.rows(report.blocks(PAGE)[path.stem])}
