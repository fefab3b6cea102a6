"""Selten's and Fudenberg et al.'s measures."""
