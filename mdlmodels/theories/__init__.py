"""The economics, and nothing else."""
