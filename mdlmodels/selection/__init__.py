"""Comparison, classification, recovery and design checks."""
