"""The stages as bluesky plans."""

__all__: list[str] = []
