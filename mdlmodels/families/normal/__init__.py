"""A number: the predicted mean plus normal noise."""
