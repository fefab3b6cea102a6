"""The cells in which the library breaks a law today. Each is a strict xfail."""

#: Patterns of cells, as in a shell, by their cause.
FAULTS = {}
