"""A file's cells under their header, which is found by the names that are asked for."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, MDLError, listing
from mdlmodels.data._columns import unknown_column
from mdlmodels.io import SIZE_LIMIT_MB
from mdlmodels.io._numbers import MISSING, is_number

#: The header must be among this many first rows.
HEADER_ROWS = 100
KEEP_ROWS = "; keep_rows=True keeps such rows."
#: By column: the values that mark a row which is probably no real response, and what it is.
TRIAL_RUNS = {
    "DistributionChannel": (["preview", "test"], "a preview or test in Qualtrics"),
    "participant._is_bot": (["1", "True", 1], "a bot in oTree"),
}


@dataclass
class Grid:
    header: list[Any]
    #: Columns by their positions in the header, and rows by their numbers in the file.
    body: pd.DataFrame
    #: Sentences on what was skipped or converted.
    notes: list[str] = field(default_factory=list)
    separator: str | None = None
    #: Whether the format gives each column a type, so that people have not laid it out.
    is_typed: bool = False


@dataclass(frozen=True)
class Request:
    #: The columns to read. Without any, all are read.
    names: list[str]
    sheet: str | None
    encoding: str | None
    keep_rows: bool

    def places(self, header: Sequence[Any]) -> list[int]:
        """The columns that are asked for, and those that say what kind of row each is."""
        if not self.names:
            return list(range(len(header)))
        asked = {position_of(column_name(name, header), header) for name in self.names}
        return sorted({0, *asked, *(j for j, name in enumerate(header) if name in TRIAL_RUNS)})


def text_of(cell: Any) -> str:
    """Trimmed, and "" for an empty cell."""
    if isinstance(cell, str):
        return cell.strip(" \t\n\u00a0\u202f\u200b\ufeff")
    return "" if pd.isna(cell) else str(cell)


def check_size(path: Path, size: float, *, is_unpacked: bool = False) -> None:
    if size > SIZE_LIMIT_MB * 1_000_000:
        raise MDLError(
            f"{path} {'unpacks to' if is_unpacked else 'holds'} more than the limit of "
            f"{SIZE_LIMIT_MB} MB. Keep only the rows and columns that you need, or read it with "
            "pandas and pass the DataFrame."
        )


@contextmanager
def read_by_library(path: Path, kind: str, extra: str = "") -> Iterator[None]:
    """Each library has errors of its own, and a damaged file fails in many ways."""
    try:
        yield
    except (MDLError, MemoryError):
        raise
    except ImportError as error:
        raise MDLError(
            f"{path} is {kind}, which needs the extra {extra!r}: pip install "
            f"{error.name or f'mdlmodels[{extra}]'}. Or export it as CSV."
        ) from None
    except Exception as error:
        raise DataError(
            f"{path} is not {kind} that can be read ({error}). Export it as CSV."
        ) from None


@lru_cache(4096)
def _key(name: Any) -> str:
    """A name, whatever its case and spacing."""
    text = unicodedata.normalize("NFKC", text_of(name)).replace("\u200b", "")
    return re.sub(r"[\s_]+", " ", text).strip().casefold()


def _matches(name: str, header: Sequence[Any]) -> list[int]:
    exact = [i for i, cell in enumerate(header) if text_of(cell) == name]
    return exact or [i for i, cell in enumerate(header) if _key(cell) == _key(name)]


def column_name(name: str, header: Sequence[Any]) -> str:
    """In a formula, "t.values" may be a column, or an attribute of the column "t"."""
    stems = (name.rsplit(".", cuts)[0] for cuts in range(name.count(".") + 1))
    return next((stem for stem in stems if _matches(stem, header)), name)


def position_of(name: str, header: Sequence[Any]) -> int:
    if not (found := _matches(name, header)):
        error = unknown_column(name, [text_of(cell)[:60] for cell in header if _key(cell)])
        is_foreign = not name.isascii() or not "".join(map(str, header)).isascii()
        raise DataError(f"{error} If these look garbled, give encoding=.") if is_foreign else error
    if len(found) > 1:
        raise DataError(f"The file has {len(found)} columns named {name!r}. Rename all but one.")
    return found[0]


def names_in_row(row: Sequence[Any], wanted: Sequence[str]) -> int:
    keys = {*map(_key, row)}
    return sum(_key(name) in keys or _key(name.partition(".")[0]) in keys for name in wanted)


def filled(row: Sequence[Any]) -> int:
    return len(row) - row.count("")


def header_row(rows: Sequence[Sequence[Any]], request: Request) -> int:
    """The first with most of the names; without any, the first that is no title."""
    counts = [*map(filled, rows)]
    if request.keep_rows:
        return next((i for i, count in enumerate(counts) if count), 0)
    merits = []
    for row, count in zip(rows, counts, strict=True) if request.names else ():
        merits.append((names_in_row(row, request.names), count > 1))
        if merits[-1] == (len(request.names), True):
            break
    if merits and max(merits)[0]:
        return merits.index(max(merits))
    usual = np.median([count for count in counts[len(counts) // 3 :] if count] or [0])
    # A column of row names has no name itself.
    widths = [n + (row[0] == "") if n else 0 for row, n in zip(rows, counts, strict=True)]
    first, *below = [i for i, width in enumerate(widths) if width > 0.6 * usual] or [0]
    # A long title, or a row of headings, has gaps or a number, and the names below have neither.
    numbers = [any(map(is_number, rows[i])) for i in (first, *below[:2])]
    is_title = (widths[first] < usual or numbers[0]) and numbers[1:] == [False, True]
    is_title = (
        is_title and counts[below[0]] >= usual and MISSING.isdisjoint(filter(None, rows[below[0]]))
    )
    return below[0] if is_title else first


def rows_text(rows: Sequence[Any]) -> str:
    return f"row{'s' * (len(rows) > 1)} {listing(rows, 3)}"


def title_notes(rows: Sequence[Sequence[Any]]) -> list[str]:
    """For the rows above the header."""
    used = [number for number, row in enumerate(rows, 1) if filled(row)]
    return [f"Skipped {rows_text(used)}, above the header{KEEP_ROWS}"] if used else []
