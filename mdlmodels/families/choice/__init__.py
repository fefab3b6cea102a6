"""One of a fixed set of alternatives."""
