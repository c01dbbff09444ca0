"""`ampm imbalance`"""

from pathlib import Path
from typing import Annotated

from typer import Argument

from ampm_bluesky.cli.options import AsJson
from ampm_bluesky.cli.output import out, print_json, warn
from ampm_bluesky.errors import InputError
from ampm_bluesky.notices import warnings_json

_COLUMNS = ("drive_i", "drive_q", "x", "y")


def imbalance(
    file: Annotated[Path, Argument(metavar="FILE", help="Columns drive_i, drive_q, x and y.")],
    as_json: AsJson = False,
) -> None:
    """Fit ψ, ε and θ of an I-Q modulator to a recorded table of drives and responses."""
    import numpy as np

    from ampm_bluesky.analysis.offline.planning import imbalance_warnings
    from ampm_bluesky.analysis.primary.imbalance import fit_imbalance
    from ampm_bluesky.analysis.results.base import result_table
    from ampm_bluesky.formats.tables.table import read_table

    table = read_table(file, _COLUMNS)
    values = np.column_stack([table.numbers(name) for name in _COLUMNS])
    for first, second in (_COLUMNS[:2], _COLUMNS[2:]):
        if table.unit(first) != table.unit(second):
            raise InputError(f"{file}: {first} and {second} differ in unit.", "Use one for both.")
    try:
        result = fit_imbalance(values[:, :2], values[:, 2:])
    except (ValueError, ZeroDivisionError) as error:
        raise InputError(
            f"{file} cannot be fitted. {error}",
            "Give four or more rows, whose drives do not all lie on one line.",
        ) from error
    warnings = imbalance_warnings(result)
    if as_json:
        fitted = {name: quantity.to_json() for name, quantity in result.quantities().items()}
        print_json({**fitted, "points": len(values), **warnings_json(warnings)})
    else:
        out.print(result_table(result, f"Modulator imbalance, from {len(values)} points"))
    for warning in warnings:
        warn(warning)
