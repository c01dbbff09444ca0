"""What every stage runs on: one run, verified sets, recorded readings and the safe state."""
