"""COMP, for one problem or for each of its groups."""
