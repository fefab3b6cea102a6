"""The global search for the maxima of a batch of data sets."""
