"""Callbacks that turn documents into results, one per stage."""

__all__: list[str] = []
