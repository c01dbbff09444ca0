"""`ampm confirm`"""

import os
from pathlib import Path
from typing import Annotated

import typer

from ampm_bluesky.cli.output import out


def confirm(
    bench: Annotated[Path, typer.Option(metavar="FILE", help="The bench file of the plan.")],
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask: the cables are moved.")] = False,
) -> None:
    """Show the cables that a running plan waits for, and tell it that they are moved.

    This is for plans with no terminal, such as those of the Queue Server.
    """
    from ampm_bluesky.contract.bench_file import load_bench
    from ampm_bluesky.contract.cabling import instruction
    from ampm_bluesky.contract.fields import pv_prefix
    from ampm_bluesky.errors import MeasurementError
    from ampm_bluesky.ioc.launch import address, is_served

    described = load_bench(bench)
    if not is_served(described):
        raise MeasurementError(f"No IOC runs at {address(described)}.", "Start the plan first.")
    os.environ.update(EPICS_CA_AUTO_ADDR_LIST="NO", EPICS_CA_ADDR_LIST=address(described))
    from caproto.sync import client

    prefixes = {name: pv_prefix(described.ioc.prefix, name) for name in described.manual}

    def requests() -> dict[str, str]:
        reads = {n: client.read(f"{p}Wanted", repeater=False) for n, p in prefixes.items()}
        return {name: read.data[0].decode() for name, read in reads.items() if any(read.data)}

    try:
        if not (wanted := requests()):
            raise MeasurementError("No plan waits for a cable.")
        for name, route in wanted.items():
            out.print(instruction(name, route), soft_wrap=True)
        if not yes:
            typer.confirm("Done?", abort=True)
        if requests() != wanted:
            raise MeasurementError("The plan has moved on meanwhile.", "Run this command again.")
        for name, route in wanted.items():
            client.write(f"{prefixes[name]}Route", route, notify=True, repeater=False)
    except TimeoutError:
        raise MeasurementError(
            f"The IOC at {address(described)} does not serve these manual switches.",
            "Give the bench file that it was started with.",
        ) from None
