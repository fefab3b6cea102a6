"""Comparison, classification, recovery and design checks."""

__all__: list[str] = []
