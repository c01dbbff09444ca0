"""The child process that `--sim` starts."""

import json

from ampm_bluesky.errors import AmpmError
from ampm_bluesky.ioc.process import announce, receive_request
from ampm_bluesky.ioc_sim.config import SimConfig
from ampm_bluesky.ioc_sim.server import serve_simulation

request = json.loads(receive_request())
try:
    serve_simulation(
        SimConfig.model_validate(request["config"]), request["seed"], announce, request["prefix"]
    )
except AmpmError as error:
    announce(str(error))
