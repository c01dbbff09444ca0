"""Finds the IOC of a bench file, or starts it in a child process."""

import json
import os
import socket
import subprocess
from collections.abc import Mapping
from contextlib import AbstractContextManager

from ampm_bluesky.contract.bench_file import BenchFile
from ampm_bluesky.errors import InputError
from ampm_bluesky.ioc.process import ioc_process
from ampm_bluesky.loopback import HOST

_SEARCH = ("EPICS_CA_ADDR_LIST", "EPICS_CA_AUTO_ADDR_LIST", "EPICS_CA_SERVER_PORT")


def search_environment(bench: BenchFile, environment: Mapping[str, str]) -> dict[str, str]:
    """Where our IOC looks for a facility's PVs. It broadcasts only if the user's EPICS does."""
    addresses, automatic, port = (environment.get(key, "") for key in _SEARCH)
    if not any(entry.pvs for entry in bench.present.values()):
        addresses, automatic = HOST, "NO"
    elif bench.ioc.search:
        addresses, automatic = " ".join(bench.ioc.search), "NO"
    elif not addresses and automatic.upper() != "YES":
        raise InputError(
            "The bench file names a facility's PVs, but not where to look for them.",
            'Add search = ["HOST"] under [ioc], or set EPICS_CA_ADDR_LIST.',
        )
    return dict(zip(_SEARCH, (addresses, automatic or "NO", port or "5064"), strict=True))


def _host(bench: BenchFile) -> str:
    interfaces = bench.ioc.interfaces
    return HOST if {HOST, "0.0.0.0"} & set(interfaces) else interfaces[0]


def address(bench: BenchFile) -> str:
    """Where this machine reaches the bench's IOC."""
    return f"{_host(bench)}:{bench.ioc.port}"


def is_served(bench: BenchFile) -> bool:
    with socket.socket() as probe:
        probe.settimeout(2.0)
        return probe.connect_ex((_host(bench), bench.ioc.port)) == 0


def bench_process(
    bench: BenchFile, environment: Mapping[str, str] = os.environ
) -> AbstractContextManager[subprocess.Popen[str]]:
    """`environment` is the user's own, from before anything confined it to loopback."""
    request = {
        "bench": bench.model_dump(mode="json", exclude={"settings"}),
        "environment": search_environment(bench, environment),
    }
    return ioc_process("ampm_bluesky.ioc", bench.ioc.port, json.dumps(request))
