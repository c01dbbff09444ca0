"""The mathematics, with no I/O."""

__all__: list[str] = []
