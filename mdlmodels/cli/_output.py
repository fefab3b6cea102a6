"""Summaries on the terminal, and in a file."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path

from mdlmodels import __version__
from mdlmodels._errors import MDLError, listing
from mdlmodels.cli._wording import in_cli_words
from mdlmodels.report._page import Figures, web_page
from mdlmodels.report._summary import Summary, to_one_document
from mdlmodels.storage._files import check_writable, write_atomically

_SUFFIXES = (".tex", ".md", ".csv", ".html", ".docx")


def check_target(out: str | None, sources: Sequence[str] = ()) -> None:
    """Refuse before the work, not after it."""
    if out is None:
        return
    path = Path(out)
    if path.suffix.lower() not in _SUFFIXES:
        raise MDLError(f"--out must end in one of {listing(_SUFFIXES)}, not {path.name!r}.")
    if path.is_dir() or not path.parent.is_dir():
        raise MDLError(f"--out {out} is a folder, or lies in one that does not exist.")
    if path.exists() and any(Path(one).exists() and path.samefile(one) for one in sources):
        raise MDLError(f"--out {out} would overwrite the data. Choose another name.")
    check_writable(out)
    if path.suffix.lower() == ".docx":
        to_one_document([])


def _with_flags(summary: Summary) -> Summary:
    summary = copy.copy(summary)
    summary.notes = [in_cli_words(note) for note in summary.notes]
    return summary


def show(summary: Summary, out: str | None, before: str = "") -> Summary:
    """If nobody reads on, as after `head`, the work goes on only for the file `out`."""
    try:
        print(f"{before}{_with_flags(summary)}", flush=True)
    except BrokenPipeError:
        if not out:
            raise
    return summary


def write(
    out: str, summaries: Sequence[Summary], figures: Figures, data: Mapping[str, str], command: str
) -> None:
    suffix, flagged = Path(out).suffix.lower(), [*map(_with_flags, summaries)]
    if suffix == ".docx":
        write_atomically(out, to_one_document(summaries))
        return
    if suffix == ".html":
        origin = {"Command": command, "Version": f"mdlmodels {__version__}"}
        text = web_page(flagged, figures, data, origin)
    elif suffix == ".tex":
        text = "\n".join(summary.as_latex() for summary in summaries)
    else:
        text = "\n".join(s.as_csv() if suffix == ".csv" else s.as_markdown() for s in flagged)
    write_atomically(out, text.encode(errors="replace"))
