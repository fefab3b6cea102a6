"""Summaries on the terminal, and in a file."""

import base64
import html
import io
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mdlmodels._errors import MDLError, listing, warn
from mdlmodels.cli._wording import in_cli_words
from mdlmodels.report._summary import Summary
from mdlmodels.storage._files import write_atomically

_FORMS = {".tex": "as_latex", ".md": "as_markdown", ".csv": "as_csv", ".html": "as_html"}
_STYLE = """
body { font: 14px/1.45 system-ui, sans-serif; max-width: 76rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; margin: 1rem 0; border-block: 2px solid }
td { font-variant-numeric: tabular-nums }
caption { text-align: left; white-space: nowrap } thead { border-bottom: 1px solid }
th, td { padding: .15rem .45rem } p { margin: .2rem 0 } h3 { margin-top: 2.2rem }
img { width: 30rem; max-width: 100%; vertical-align: top; margin: 1rem .5rem 0 0 }
.mdlmodels { overflow-x: auto }
"""

#: Functions that draw on axes, by a description of the figure.
Figures = Mapping[str, Callable[..., Any]]


def check_target(out: str | None, source: str | None = None) -> None:
    """Refuse before the work, not after it."""
    if out is None:
        return
    path = Path(out)
    if path.suffix.lower() not in _FORMS:
        raise MDLError(f"--out must end in one of {listing(_FORMS)}, not {path.name!r}.")
    if path.is_dir() or not path.parent.is_dir():
        raise MDLError(f"--out {out} is a folder, or lies in one that does not exist.")
    if source and path.exists() and Path(source).exists() and path.samefile(source):
        raise MDLError(f"--out {out} would overwrite the data. Choose another name.")


def show(summary: Summary) -> Summary:
    summary.notes = [in_cli_words(note) for note in summary.notes]
    print(summary, flush=True)
    return summary


def write(out: str, summaries: Sequence[Summary], figures: Figures) -> None:
    suffix = Path(out).suffix.lower()
    text = "\n".join(getattr(summary, _FORMS[suffix])() for summary in summaries)
    if suffix == ".html":
        text = (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width">\n'
            f"<title>{html.escape(summaries[0].title)}</title><style>{_STYLE}</style></head>\n"
            f"<body>\n{text}\n{_images(figures)}\n</body></html>\n"
        )
    write_atomically(out, text.encode())


def _images(figures: Figures) -> str:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        if figures:
            warn("The report has no plots. For them: pip install matplotlib", UserWarning)
        return ""
    tags = []
    for description, draw in figures.items():
        figure, stream = Figure(figsize=(6.4, 4.2), layout="constrained"), io.BytesIO()
        draw(ax=figure.subplots())
        figure.savefig(stream, format="png", dpi=150)
        source = base64.b64encode(stream.getvalue()).decode()
        tags.append(f'<img alt="{html.escape(description)}" src="data:image/png;base64,{source}">')
    return "\n".join(tags)
