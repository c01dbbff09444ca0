"""Estimation outside any stage: on users' files, and on stored work."""
