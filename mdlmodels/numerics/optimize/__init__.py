"""Local minimisation of many functions at once, inside a box."""
