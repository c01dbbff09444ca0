"""`ampm ioc`"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ampm_bluesky.cli.output import out, warn


def ioc(
    bench: Annotated[Path, Option(metavar="FILE", help="The bench file; see docs/real-bench.md.")],
) -> None:
    """Serve a real bench's instruments over Channel Access, until Ctrl-C.

    Other commands start this by themselves. Run it to keep the PVs up between them.
    """
    from ampm_bluesky.contract.bench_file import load_bench
    from ampm_bluesky.errors import InputError
    from ampm_bluesky.ioc.launch import address, is_served, search_environment

    described = load_bench(bench)
    if is_served(described):  # before any instrument is touched: they may be in use
        raise InputError(
            f"Something already serves {address(described)}.",
            "Stop it, or change port under [ioc].",
        )
    os.environ.update(search_environment(described, os.environ))

    from ampm_bluesky.ioc.bench import serve_bench

    def report(instruments: Mapping[str, Any]) -> None:
        for name, instrument in instruments.items():
            if instrument.error:
                warn(f"{name}: {instrument.error}")
            else:
                out.print(f"{name:<15}{instrument.identity}", soft_wrap=True)
        out.print(f"Serving {described.ioc.prefix}* at {address(described)}. Ctrl-C stops it.")

    serve_bench(described, report)
