"""`ampm sim`"""

import os
from typing import Annotated

from typer import Option

from ampm_bluesky.cli.options import Seed, SimConfigFile, SimPreset
from ampm_bluesky.cli.output import out
from ampm_bluesky.loopback import HOST, free_port, loopback_environment


def sim(
    port: Annotated[
        int | None, Option(min=5001, max=65535, help="On loopback.", show_default="a free one")
    ] = None,
    prefix: Annotated[str, Option(help="Of every PV name.")] = "AMPM:",
    sim_preset: SimPreset = None,
    sim_config: SimConfigFile = None,
    seed: Seed = None,
) -> None:
    """Serve the simulated bench over Channel Access on loopback, until Ctrl-C."""
    port = port or free_port()
    os.environ.update(loopback_environment(port))
    from ampm_bluesky.ioc_sim.presets import DEFAULT_PRESET, load_config
    from ampm_bluesky.ioc_sim.server import serve_simulation

    def ready() -> None:
        out.print(f"Serving a SIMULATED bench as {prefix}* on {HOST}:{port}. Clients need:")
        out.print(f"export EPICS_CA_AUTO_ADDR_LIST=NO EPICS_CA_ADDR_LIST={HOST}:{port}")

    serve_simulation(
        load_config(sim_config, sim_preset or DEFAULT_PRESET), seed or 0, ready, prefix
    )
