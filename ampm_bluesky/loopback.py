"""Keeps Channel Access on this machine: EPICS broadcasts unless told otherwise."""

import socket

HOST = "127.0.0.1"


def free_port() -> int:
    """A loopback port that is free for both TCP and UDP, as Channel Access needs."""
    while True:
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            tcp.bind((HOST, 0))
            port: int = tcp.getsockname()[1]
            try:
                udp.bind((HOST, port))
            except OSError:
                continue
            return port


def loopback_environment(port: int) -> dict[str, str]:
    """The variables that confine clients and servers to one loopback port.

    They must be set before ophyd, caproto or pyepics first use the network.
    """
    return {
        "EPICS_CA_AUTO_ADDR_LIST": "NO",
        "EPICS_CA_ADDR_LIST": f"{HOST}:{port}",
        "EPICS_CA_SERVER_PORT": str(port),
        "EPICS_CAS_SERVER_PORT": str(port),
        "EPICS_CAS_INTF_ADDR_LIST": HOST,
        "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO",
        "EPICS_CAS_BEACON_ADDR_LIST": HOST,
    }
