"""A Channel Access server for a set of instruments."""

import asyncio
import contextlib
import logging
import socket
from collections.abc import Callable, Mapping, Sequence

import caproto
from caproto.asyncio.server import Context

from ampm_bluesky.contract.fields import pv_prefix
from ampm_bluesky.errors import InputError
from ampm_bluesky.ioc.group import InstrumentGroup
from ampm_bluesky.ioc.instrument import ServedInstrument
from ampm_bluesky.loopback import HOST


class _Context(Context):
    async def server_accept_loop(self, sock: socket.socket) -> None:
        # Clients inherit this. With Nagle's algorithm a point takes ten times as long.
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        await super().server_accept_loop(sock)


def build_pvdb(
    instruments: Mapping[str, ServedInstrument], prefix: str, *, blocking: bool
) -> dict[str, caproto.ChannelData]:
    """Every PV of the instruments, by name."""
    pvdb: dict[str, caproto.ChannelData] = {}
    for name, instrument in instruments.items():
        pvdb |= InstrumentGroup(pv_prefix(prefix, name), instrument, blocking=blocking).pvdb
    return pvdb


def serve(
    pvdb: Mapping[str, caproto.ChannelData],
    on_ready: Callable[[], None],
    interfaces: Sequence[str] = (HOST,),
    port: int | None = None,
) -> None:
    """Serve until interrupted, with the beacons and, by default, the port of the environment."""
    # With no repeater running, every beacon would log a harmless traceback.
    logging.getLogger("caproto").addHandler(logging.NullHandler())

    async def run() -> None:
        context = _Context(pvdb, list(interfaces))
        context.ca_server_port = port or context.ca_server_port

        async def started(_: object) -> None:
            # caproto would move to another port and share the searches with the first server.
            if context.port != context.ca_server_port:
                raise InputError(
                    f"Port {context.ca_server_port} is in use.", "Choose another with --port."
                )
            on_ready()

        try:
            await context.run(startup_hook=started)
        except caproto.CaprotoRuntimeError as error:
            raise InputError(
                f"The IOC cannot listen on {', '.join(interfaces)}: {error.__cause__ or error}.",
                "Give addresses of this machine.",
            ) from None

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(run())
