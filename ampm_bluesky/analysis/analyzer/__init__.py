"""The estimators of a closed phase-noise analyzer's correction."""
