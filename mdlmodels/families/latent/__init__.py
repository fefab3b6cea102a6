"""A number with normal noise that is recorded only in part: censored, or as an interval."""
