"""Thin commands over the library."""

__all__: list[str] = []
