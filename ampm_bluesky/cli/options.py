"""Options that several commands share, so that they mean the same everywhere."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_DATA = Path("ampm-data")

Data = Annotated[Path, typer.Option("--data", metavar="DIR", help="The folder of stored runs.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]
