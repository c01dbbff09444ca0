"""`ampm shell`"""

from typing import Annotated

from typer import Option

from ampm_bluesky.cli.bench import BenchOptions, with_bench


@with_bench
def shell(
    where: BenchOptions,
    plots: Annotated[
        bool, Option("--plots/--no-plots", help="Open live plots, where there is a display.")
    ] = True,
) -> None:
    """Open IPython with a RunEngine, the bench, the plans and the catalog."""
    from ampm_bluesky.cli.interactive import run_shell

    run_shell(where, plots)
