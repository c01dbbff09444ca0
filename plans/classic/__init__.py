"""The plans of the classic methods."""
