"""Parameters, their restrictions, and the map from internal coordinates to their values."""
