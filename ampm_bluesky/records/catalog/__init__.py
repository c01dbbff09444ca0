"""The catalog, which is an index of the journal. Only this package uses Tiled."""
