"""One PV group per instrument role, and drivers for real instruments."""

from ampm_bluesky.ioc._contract import Status
from ampm_bluesky.ioc._driver import Driver, DriverError

__all__ = ["Driver", "DriverError", "Status"]
