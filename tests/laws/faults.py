"""The cells in which the library breaks a law today. Each is a strict xfail.

Mend the library and delete the entry. Never widen a tolerance or change the data to pass a cell.
"""

#: Regular expressions for the whole names of cells, by their cause.
FAULTS = {}
