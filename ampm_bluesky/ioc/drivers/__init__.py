"""Drivers for real instruments, and the bases for a lab's own."""

from ampm_bluesky.ioc.drivers.visa import ScpiDriver, VisaDriver, VisaOptions

__all__ = ["ScpiDriver", "VisaDriver", "VisaOptions"]
