"""The simulated bench."""

__all__: list[str] = []
