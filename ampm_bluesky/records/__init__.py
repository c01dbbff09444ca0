"""The journal, the catalog and reprocessing."""

__all__: list[str] = []
