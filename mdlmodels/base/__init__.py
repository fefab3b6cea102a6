"""Data intake, the model families and their results."""

__all__: list[str] = []
