"""Loopback servers that speak each instrument's commands, wired to the simulated bench."""
