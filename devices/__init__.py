"""The bench as ophyd devices."""

__all__: list[str] = []
