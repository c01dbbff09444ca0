"""One PV group per instrument role, and drivers for real instruments."""

from ampm_bluesky.contract.fields import Status
from ampm_bluesky.ioc.driver import Driver, DriverError

__all__ = ["Driver", "DriverError", "Status"]
