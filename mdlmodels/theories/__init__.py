"""The economics, and nothing else."""

__all__: list[str] = []
