"""How a prediction becomes a distribution of outcomes."""
