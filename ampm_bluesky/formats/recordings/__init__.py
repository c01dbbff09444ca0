"""Sampled recordings: WAV, SigMF and NumPy."""
