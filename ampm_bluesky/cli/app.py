"""The `ampm` command. Commands import the heavy stack only when they run."""

import importlib
import io
import pkgutil
import sys
from typing import Any

import typer
from typer.core import TyperCommand

from ampm_bluesky.cli import commands
from ampm_bluesky.errors import AmpmError
from ampm_bluesky.records.catalog.background import waiting_last

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    # Else typer imports pydantic to convert the unset --help of `ampm` in `ampm X --help`.
    context_settings={"default_map": {"help": False}},
)


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        """Typer would list `--json <bool>`, as if a switch took a value."""
        parameters = super().get_params(ctx)
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


@app.callback()
def _ampm() -> None:
    """Primary calibration of AM and PM noise measurements. Try: ampm calibrate --sim"""


_FOUND = pkgutil.walk_packages(commands.__path__, f"{commands.__name__}.")
_MODULES = {each.name.rpartition(".")[2]: each.name for each in _FOUND if not each.ispkg}
for _name, _module in sorted(_MODULES.items()):
    app.command(cls=_Command)(getattr(importlib.import_module(_module), _name))


def main() -> None:
    """Run a command, and turn a known failure into one message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy code page has no Greek letters
        sys.stdout.reconfigure(errors="replace")
    with waiting_last():  # the result, its files or the error come before the catalog
        try:
            app(prog_name="ampm")
        except AmpmError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(error.exit_status)
