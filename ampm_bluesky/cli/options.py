"""Options that several commands share, so that they mean the same everywhere."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_DATA = Path("ampm-data")

Data = Annotated[Path, typer.Option("--data", metavar="DIR", help="The folder of stored runs.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
Csv = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Save the table as CSV.")]
Plot = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Save a plot as .png, .svg or .pdf.")
]
Id = Annotated[
    str | None,
    typer.Argument(
        metavar="[ID]",
        help="An id from `ampm runs`, or its first characters.",
        show_default="the latest calibration",
    ),
]
SimConfigFile = Annotated[
    Path | None,
    typer.Option(
        "--sim-config",
        metavar="FILE",
        help="TOML that overrides any part of the simulated bench.",
        rich_help_panel="Bench",
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=0,
        help="Of the simulator's noise.",
        show_default="0",
        rich_help_panel="Bench",
    ),
]
