"""Maxima of the likelihood, and what follows from them."""
