"""The child process that `--bench` starts."""

import contextlib
import json
import os
import sys

from ampm_bluesky.contract.bench_file import BenchFile
from ampm_bluesky.errors import AmpmError
from ampm_bluesky.ioc.process import announce, receive_request

request = json.loads(receive_request())
os.environ.update(request["environment"])
parent, sys.stdout = sys.stdout, sys.stderr  # a lab's driver may print


def tell(message: str) -> None:
    with contextlib.redirect_stdout(parent):
        announce(message)


try:
    from ampm_bluesky.ioc.bench import serve_bench

    serve_bench(BenchFile.model_validate(request["bench"]), lambda _: tell("ready"))
except AmpmError as error:
    tell(json.dumps([error.cause, error.remedy]))
