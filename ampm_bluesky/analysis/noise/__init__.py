"""The noise measurement and the response behind it."""
