"""The plans of the primary calibration."""
