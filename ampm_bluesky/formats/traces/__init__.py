"""What analyzers export: noise traces, spur levels and Touchstone files."""
