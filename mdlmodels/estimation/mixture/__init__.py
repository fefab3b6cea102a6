"""The maximum of a mixture's likelihood, and its covariance."""
