"""Rissanen's approximation: the Fisher volume, and signs that it misleads."""
