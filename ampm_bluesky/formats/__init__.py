"""Readers for users' files."""

__all__: list[str] = []
