"""Quantities, the terms of their budgets, and their propagation by the GUM."""
