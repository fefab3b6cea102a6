"""Selten's and Fudenberg et al.'s measures."""

__all__: list[str] = []
