"""DataFrames in; text, LaTeX, HTML and figures out."""
