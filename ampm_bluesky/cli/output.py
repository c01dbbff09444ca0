"""Results go to stdout; progress and warnings go to stderr."""

import json
from collections.abc import Mapping
from typing import Any

from rich.console import Console

# No markup: file names and users' labels may hold square brackets.
out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True, soft_wrap=True)


def print_json(document: Mapping[str, Any]) -> None:
    """Print strict JSON: a NaN here is a fault of ours, not something to pass on."""
    print(json.dumps(document, allow_nan=False))


def warn(message: str) -> None:
    err.print(f"WARNING: {message}", style="bold yellow")
