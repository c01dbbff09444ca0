"""How a benchmark declares its figures, and how they are judged, printed and put on the page.

A benchmark has `measure`, whose arguments are its options, and `tables`, which turns what that
returns into a list of figures for each caption.
"""

import argparse
import dataclasses
import inspect
import itertools
import math
import re
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
SEEDED_RUNS = 4
MET, MISSED = "met", "**missed**"
_NUMBER = r"−?\d+(?:\.\d+)?"
TARGET = re.compile(rf"at (most|least) ({_NUMBER})|({_NUMBER}) to ({_NUMBER})")
_BLOCK = re.compile(r"<!-- begin (\w+) -->\n(.*?)<!-- end -->", re.DOTALL)


@dataclasses.dataclass(frozen=True)
class Figure:
    """`target` is the text that is printed: "at most 2", "at least 95", "93 to 98" or nothing.

    `overall` is the figure of all runs taken together, and is judged. Without it, every run is.
    """

    name: str
    unit: str
    runs: Sequence[float]
    target: str = ""
    overall: float | None = None

    @property
    def missed(self):
        judged = self.runs if self.overall is None else [self.overall]
        return not all(meets(value, self.target) for value in judged)


def pooled(name, unit, values, statistic, target=""):
    """A statistic of all benches, and of each quarter of them. A bench gives a value or several."""
    edges = [len(values) * run // SEEDED_RUNS for run in range(SEEDED_RUNS + 1)]
    runs = [np.hstack(values[a:b]) for a, b in itertools.pairwise(edges) if a < b]
    runs = [run for run in runs if run.size]
    if not runs:
        return Figure(name, unit, [math.nan], target, math.nan)
    return Figure(name, unit, list(map(statistic, runs)), target, statistic(np.hstack(runs)))


def column(trials, key):
    return [trial[key] for trial in trials]


def worst(errors):
    return np.abs(errors).max()


def percent(flags):
    return 100 * np.mean(flags)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def number(text):
    return float(text.replace("−", "-"))


def meets(value, target):
    """NaN meets no target."""
    if not target:
        return True
    if not (match := TARGET.fullmatch(target)):
        raise ValueError(f"{target!r} is not of the form 'at most 2', 'at least 2' or '1 to 2'.")
    side, bound, low, high = match.groups()
    if side:
        return value <= number(bound) if side == "most" else value >= number(bound)
    return number(low) <= value <= number(high)


def printed(value, target=""):
    """Three significant digits, or as many more as keep it on its own side of the target."""
    for digits in range(3, 18):  # seventeen tell any two floats apart
        text = np.format_float_positional(
            float(value), digits, unique=False, fractional=False, trim="-"
        )
        if abs(value) < 10**digits and meets(float(text), target) == meets(value, target):
            break
    return text.replace("-", "−")


def _markdown(rows):
    head, *body = ("| " + " | ".join(row) + " |\n" for row in rows)
    return "".join([head, "|---" * len(rows[0]) + "|\n", *body])


def table(caption, figures):
    together = ["All"] if any(figure.overall is not None for figure in figures) else []
    rows = [[caption, "Unit", *together, "Lowest run", "Highest run", "Target", "Verdict"]]
    for figure in figures:
        values = [figure.overall] if together else []
        values += [np.min(figure.runs), np.max(figure.runs)]
        cells = [printed(value, figure.target) for value in values]
        verdict = figure.target and (MISSED if figure.missed else MET)
        rows.append([figure.name, figure.unit, *cells, figure.target, verdict])
    return _markdown(rows)


def blocks(page):
    """The generated parts of the page, by name."""
    return dict(_BLOCK.findall(page))


def rows(block):
    """Each row of a block's tables, with its table's caption, its name and its cells by heading."""
    for text in filter(str.strip, block.split("\n\n")):
        head, _, *body = (
            [cell.strip() for cell in line.split("|")[1:-1]] for line in text.strip().splitlines()
        )
        for cells in body:
            yield head[0], cells[0], dict(zip(head[1:], cells[1:], strict=True))


def misses(page):
    """A table of all that the page's other tables mark as missed."""
    found = {}
    for name, block in blocks(page).items():
        for caption, figure, cells in rows(block):
            if cells.get("Verdict") == MISSED:
                found.setdefault((f"[`{name}`](#{name})", caption), []).append(figure)
    body = [[*where, ". ".join(figures) + "."] for where, figures in found.items()]
    return _markdown([["Benchmark", "Table", "Figures that miss their targets"], *body])


def _replaced(page, name, text):
    begin = f"<!-- begin {name} -->\n"
    return page.replace(begin + blocks(page)[name], f"{begin}\n{text}\n")


def publish(name, tables, write):
    """Print the tables, and put them on the page if asked. Returns whether a target is missed."""
    text = "\n".join(itertools.starmap(table, tables.items()))
    print(text)
    if write:
        page = _replaced(PAGE.read_text("utf-8"), name, text)
        PAGE.write_text(_replaced(page, "misses", misses(page)), "utf-8")
    return any(figure.missed for figures in tables.values() for figure in figures)


def main(measure, tables):
    """The command line of a benchmark. It exits with 1 if a target is missed."""
    module = inspect.getmodule(measure)
    full = {name: each.default for name, each in inspect.signature(measure).parameters.items()}
    parser = argparse.ArgumentParser(description=module.__doc__)
    for name, default in full.items():
        parser.add_argument(f"--{name}", type=type(default), default=default, help=f"{default}")
    parser.add_argument("--write", action="store_true", help=f"replace its tables in {PAGE.name}")
    options = vars(parser.parse_args())
    write = options.pop("write")
    if write and options != full:
        parser.error("The page holds full runs only. Give --write with no other option.")
    if options["count"] < 1:
        parser.error("--count must be 1 or more.")
    sys.exit(int(publish(Path(module.__file__).stem, tables(measure(**options)), write)))
