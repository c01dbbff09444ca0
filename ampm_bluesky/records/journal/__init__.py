"""The journal, which is the record. It needs no Tiled."""
