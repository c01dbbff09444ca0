"""One PV group per instrument role, and drivers for real instruments."""

__all__: list[str] = []
