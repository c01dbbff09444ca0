"""The plans that measure noise, and the response behind it."""
