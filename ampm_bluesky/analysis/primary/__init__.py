"""The estimators of the primary calibration, one for each stage of the paper's checklist."""
