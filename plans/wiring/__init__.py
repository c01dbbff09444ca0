"""The test of a bench's instruments and cables."""
