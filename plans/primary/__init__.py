"""Readings that several stages of the primary calibration take."""
