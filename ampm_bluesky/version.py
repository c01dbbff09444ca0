"""The version, apart, so that anything may import it."""

__version__ = "1.1.0"
