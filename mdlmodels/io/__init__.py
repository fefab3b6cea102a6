"""Users' data files."""

#: Here, so that the command line can state it without importing pandas.
SIZE_LIMIT_MB = 500
