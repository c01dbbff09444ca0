"""The simulated sources and meters."""
