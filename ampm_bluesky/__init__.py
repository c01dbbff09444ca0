"""Primary calibration of AM and PM noise measurements, for Bluesky."""

__all__: list[str] = []
