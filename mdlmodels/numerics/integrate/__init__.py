"""Integrals over the unit cube, with estimates of their errors."""
