"""The commands that use or serve a bench."""
