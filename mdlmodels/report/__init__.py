"""DataFrames in; text, LaTeX, HTML and figures out."""

__all__: list[str] = []
