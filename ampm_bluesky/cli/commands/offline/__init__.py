"""The commands that need neither a bench nor a store."""
