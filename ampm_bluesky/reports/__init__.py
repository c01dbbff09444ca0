"""Terminal tables, plots and the certificate."""

__all__: list[str] = []
