"""The estimators that calibrate the modulator from the heterodyne receiver's records alone."""
