"""Starts the simulated bench in a process of its own."""

import json
import subprocess
from contextlib import AbstractContextManager

from ampm_bluesky.ioc.process import ioc_process
from ampm_bluesky.ioc_sim.config import SimConfig


def simulator_process(
    config: SimConfig, seed: int, port: int, prefix: str
) -> AbstractContextManager[subprocess.Popen[str]]:
    request = json.dumps({"config": config.model_dump(mode="json"), "seed": seed, "prefix": prefix})
    return ioc_process("ampm_bluesky.ioc_sim", port, request)
