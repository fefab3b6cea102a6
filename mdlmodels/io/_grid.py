"""A file's cells under their header, which is found by the names that are asked for."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, MDLError
from mdlmodels.data._columns import unknown_column
from mdlmodels.io import SIZE_LIMIT_MB

#: The header must be among this many first rows.
HEADER_ROWS = 100


@dataclass
class Grid:
    header: list[Any]
    #: A column for each name, with the rows' numbers in the file as its index.
    body: pd.DataFrame
    #: Sentences on what was skipped or converted.
    notes: list[str] = field(default_factory=list)
    separator: str | None = None
    #: Whether the format gives each column a type, so that people have not laid it out.
    is_typed: bool = False


class Exact(str):
    """A workbook's number, whose decimal mark is not in doubt."""

    __slots__ = ()


def by_distinct(column: pd.Series, convert: Callable[[Any], Any]) -> pd.Series:
    codes, cells = pd.factorize(column)
    converted = np.array([*map(convert, np.asarray(cells)), convert("")], dtype=object)
    return pd.Series(converted[codes], column.index, dtype=object)


def text_of(cell: Any) -> str:
    """Trimmed, and "" for an empty cell. A single-precision number keeps its short form."""
    if isinstance(cell, str):
        return cell.strip(" \t\n\u00a0\u202f\u200b\ufeff")
    if cell is None or cell != cell:
        return ""
    return Exact(cell) if isinstance(cell, float | np.floating) else str(cell)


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
    return sum(text_of(cell) != "" for cell in row)


def header_row(rows: Sequence[Sequence[Any]], wanted: Sequence[str]) -> int:
    """The first with most of the names; without any, the first about as full as the data."""
    counts = [filled(row) for row in rows]
    merits = [(names_in_row(row, wanted), n > 1) for row, n in zip(rows, counts, strict=True)]
    if max(merits)[0]:
        return merits.index(max(merits))
    usual = np.median([count for count in counts[len(counts) // 3 :] if count] or [0])
    # A line above the header, such as "Date, 1 May", is short or has a number.
    full = [i for i, count in enumerate(counts) if count > 0.6 * usual]
    first = full[0] if full else 0
    words = [i for i in full[:3] if not _has_number(rows[i])]
    if not words or len(words) == len(full[:3]) or (first in words and counts[first] >= usual):
        return first
    return max(words, key=lambda i: min(counts[i], usual))


def has_only_numbers(row: Sequence[Any]) -> bool:
    return all(_has_number([cell]) for cell in row if text_of(cell))


def _has_number(row: Sequence[Any]) -> bool:
    return any(re.fullmatch(r"[-+\d.,/: ]+", text_of(cell)) for cell in row)


def rows_text(rows: Sequence[Any]) -> str:
    shown = ", ".join(map(str, rows[:3])) + f" and {len(rows) - 3:,} more" * (len(rows) > 3)
    return f"row{'s' * (len(rows) > 1)} {shown}"


def title_notes(rows: Sequence[Sequence[Any]]) -> list[str]:
    """For the rows above the header."""
    used = [number for number, row in enumerate(rows, 1) if filled(row)]
    return [f"Skipped {rows_text(used)}, above the header."] if used else []
