"""The simulated RF and baseband circuit."""
