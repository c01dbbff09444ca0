"""Results go to stdout; progress and warnings go to stderr."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from rich.console import Console

from ampm_bluesky.errors import InputError
from ampm_bluesky.formats.writing import check_writable

# No markup: file names and users' labels may hold square brackets.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)


def print_json(document: Mapping[str, object]) -> None:
    """Print strict JSON: a NaN here is a fault of ours, not something to pass on."""
    print(json.dumps(document, allow_nan=False))


def warn(message: str) -> None:
    err.print(f"WARNING: {message}", style="bold yellow")


def check_outputs(
    *files: Path | None,
    plot: Path | None = None,
    inputs: Iterable[Path | None] = (),
    store: Path | None = None,
) -> None:
    """Refuse an output that cannot be written, or that would destroy an input or another output.

    Every command calls this before it measures, which may take hours.
    """
    if plot:
        from ampm_bluesky.reports.figures import check_plot_name

        check_plot_name(plot)
    taken = {path: "the input" for path in inputs if path}
    for path in filter(None, (*files, plot)):
        if store and any(_same_file(up, store / "journal") for up in _real(path).parents):
            raise InputError(f"{path} is in the store's journal.", "Write it somewhere else.")
        check_writable(path)
        for other, role in taken.items():
            if _same_file(path, other):
                raise InputError(
                    f"{path} would overwrite {role} {other}.", "Give it a name of its own."
                )
        taken[path] = "the other output"


def _same_file(first: Path, second: Path) -> bool:
    try:
        return first.samefile(second)  # also where the file system ignores case
    except OSError:
        return _real(first) == _real(second)


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Path.resolve raises on a loop of links
