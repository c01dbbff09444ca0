"""Spectra as tables, files and plots."""
