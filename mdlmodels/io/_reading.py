"""Data files as people have them."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, DataWarning, unknown, warn
from mdlmodels.data._doubts import READ_NOTES, concern
from mdlmodels.io import SIZE_LIMIT_MB
from mdlmodels.io._grid import (
    Grid,
    by_distinct,
    check_size,
    column_name,
    position_of,
    rows_text,
    text_of,
)
from mdlmodels.io._numbers import (
    MISSING,
    Convention,
    as_numbers,
    evident_marks,
    is_numeric,
    numerals_of,
)
from mdlmodels.io._rows import summary_rows, unlabelled_last_row, without_extra_rows
from mdlmodels.io._text import read_text
from mdlmodels.io._typed import read_parquet, read_spss, read_stata
from mdlmodels.io._workbooks import read_workbook
from mdlmodels.numerics._progress import progress

_SUMMARIES = ("refuse", "drop", "keep")
_UNREAD = {b"\x1f\x8b": "compressed, or R's own", b"%PDF": "a PDF", b"RDX": "R's own"}
#: By column: the values that mark a row which is probably no real response, and what it is.
_TRIAL_RUNS = {
    "DistributionChannel": ({"preview", "test"}, "a preview or test in Qualtrics"),
    "participant._is_bot": ({"1", "true"}, "a bot in oTree"),
}


@progress("Reading")
def read_data(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    labels: Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    summaries: Literal["refuse", "drop", "keep"] = "refuse",
) -> pd.DataFrame:
    """Read a data file as a lab, a spreadsheet or a statistics program wrote it.

    It reads CSV and other delimited text, z-Tree, Excel, Stata, SPSS and Parquet. A `DataWarning`
    says what was skipped or converted. The same sentences go into ``attrs["read_notes"]``, and
    from there into the notes of every result. What could be read in two ways is refused.

    Parameters
    ----------
    path : str or path
        The file. Its content decides the format.
    columns : list of str, optional
        The columns to read, whatever their case or spacing in the file. By default, all.
    labels : list of str
        Columns that name subjects or other groups. They are read too, and keep their spelling.
    sheet : str, optional
        The workbook's sheet or z-Tree's table, if several could hold the data.
    encoding : str, optional
        Of a text file that is neither UTF nor Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, where numbers such as 1.120 leave it open.
    summaries : {"refuse", "drop", "keep"}
        What to do with rows that look like means or totals.

    Returns
    -------
    DataFrame
        Its index holds the rows' numbers in the file, so that later errors point there.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> path = pathlib.Path(tempfile.mkdtemp(), "trials.csv")
    >>> _ = path.write_text("subject;delay;weight\\nS01;7;0,99\\nS01;30;0,96\\n")
    >>> mdl.read_data(path)
      subject  delay  weight
    2     S01      7    0.99
    3     S01     30    0.96
    """
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, (".", ","))
    if summaries not in _SUMMARIES:
        raise unknown("choice for summaries:", summaries, _SUMMARIES)
    columns = [columns] if isinstance(columns, str) else columns
    labels = [labels] if isinstance(labels, str) else labels
    path, wanted = Path(path), [] if columns is None else [*dict.fromkeys([*columns, *labels])]
    grid = _read_grid(path, wanted, sheet, encoding)
    places = _places(grid, [*wanted, *labels], is_whole=columns is None)
    cells = grid.body if grid.is_typed else _observations(grid, [*places.values()], summaries)
    if cells.empty:
        raise DataError(f"{path} has a header but no rows.")
    values = [column_name(name, grid.header) for name in columns or ()]
    chosen = {name: cells.iloc[:, place].rename(name) for name, place in places.items()}
    table = _converted(chosen, values, labels, grid, decimal)
    if notes := concern(grid.notes, table.columns):
        table.attrs[READ_NOTES] = notes
        warn(f"{path.name}: {' '.join(notes)}", DataWarning)
    return table


def _read_grid(path: Path, wanted: list[str], sheet: str | None, encoding: str | None) -> Grid:
    check_size(path, path.stat().st_size)
    with path.open("rb") as stream:  # a pipe does not know its size
        content = stream.read() if path.is_file() else stream.read(SIZE_LIMIT_MB * 1_000_000 + 1)
    check_size(path, len(content))
    if not content.strip():
        raise DataError(f"{path} is empty.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(path, content, wanted, sheet)
    if content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        return read_stata(path, content)
    if content.startswith((b"$FL2", b"$FL3")):
        return read_spss(path, wanted)
    if content.startswith(b"PAR1") and b"\x00" in content:
        return read_parquet(path, content, wanted)
    for kind in (kind for mark, kind in _UNREAD.items() if content.startswith(mark)):
        raise DataError(f"{path} is {kind}, and cannot be read. Unpack it, or export it as CSV.")
    return read_text(path, content, wanted, sheet, encoding)


def _places(grid: Grid, wanted: list[str], *, is_whole: bool) -> dict[str, int]:
    """The position of each column, by the name that it gets."""
    names = [column_name(name, grid.header) for name in wanted]
    asked = {name: position_of(name, grid.header) for name in names}
    if not is_whole:
        return asked
    found = {place: name for name, place in asked.items()}
    places: dict[str, int] = {}
    for place, cell in enumerate(grid.header):
        if (name := found.get(place, text_of(cell))) in places:
            raise DataError(
                f"The file has several columns named {name!r}. Rename all but one, or name those "
                "that you need in columns=."
            )
        if name:
            places[str(name)] = place
        elif (by_distinct(grid.body.iloc[:, place], text_of) != "").any():
            grid.notes.append("Skipped a column without a name.")
    return places


def _observations(grid: Grid, used: list[int], summaries: str) -> pd.DataFrame:
    """The cells as text, in the rows that are data."""
    texts = {j: by_distinct(column, text_of) for j, (_, column) in enumerate(grid.body.items())}
    cells, notes = without_extra_rows(pd.DataFrame(texts, grid.body.index), grid.header)
    grid.notes += notes
    found = {} if summaries == "keep" else summary_rows(cells)
    if rows := [row for row in found if (cells.loc[row, used] != "").any()]:
        if summaries == "refuse":
            raise DataError(
                f"Row {rows[0]} looks like a summary ({found[rows[0]]}), not an observation. "
                'Delete such rows, or give summaries="drop"; if it is data, summaries="keep".'
            )
        cells = cells.drop(rows)
        grid.notes.append(f"Skipped {rows_text(rows)}, as a summary.")
    if not found and summaries != "keep" and (odd := unlabelled_last_row(cells)):
        grid.notes.append(f"Kept row {odd}, which lacks a label that all others have. Is it data?")
    for place, name in enumerate(grid.header):
        marks, what = _TRIAL_RUNS.get(text_of(name), ((), ""))
        if marks and len(rows := list(cells.index[cells[place].str.casefold().isin(marks)])):
            grid.notes.append(f"Kept {rows_text(rows)}, though marked as {what}.")
    return cells[(cells[used] != "").any(axis=1)]


def _converted(
    columns: dict[str, pd.Series],
    values: Sequence[str],
    labels: Sequence[str],
    grid: Grid,
    decimal: str | None,
) -> pd.DataFrame:
    """Without any `values`, each column that is not among `labels` is read as what it holds."""
    texts = {
        name: by_distinct(column, text_of) if grid.is_typed else column
        for name, column in columns.items()
        if not grid.is_typed or column.dtype.kind not in "biufmM"
    }
    numerals = {n: numerals_of(c) for n, c in texts.items() if n in values or n not in labels}
    numerals = {
        name: found if is_numeric(texts[name], found) and (values or not _is_code(found)) else {}
        for name, found in numerals.items()
    }
    evident = frozenset(
        mark for found in numerals.values() for mark in evident_marks(found.values())
    )
    convention, table = Convention(decimal, grid.separator, evident), {}
    for name, column in columns.items():
        if name not in texts:
            is_single = column.dtype == np.float32  # 0.1 must not become 0.10000000149
            table[name] = by_distinct(column, _short).astype(float) if is_single else column
            continue
        if name in numerals:
            column, notes = as_numbers(texts[name], numerals[name], convention)
        else:
            column, notes = _as_labels(texts[name]), []
        if name in labels:
            _refuse_unmerged(column)
        table[name], spacing = (column, []) if numerals.get(name) else _evenly_spaced(column)
        grid.notes += [*notes, *spacing]
    return pd.DataFrame(table)


def _short(number: object) -> float:
    return float(str(number) or "nan")


def _is_code(numerals: Iterable[str]) -> bool:
    """Whether a number would lose some of it, as of "007" or of twenty digits."""
    return any(re.fullmatch(r"0\d+|\d{16,}", cell) for cell in numerals)


def _as_labels(column: pd.Series) -> pd.Series:
    """Numbers if all are, so that they sort as they would in pandas."""
    numbers = pd.to_numeric(column, errors="coerce")
    is_missing = by_distinct(column, str.casefold).isin(MISSING)
    if (numbers.notna() | is_missing).all():
        column = column.mask(is_missing)
        return numbers if numbers.nunique() == column.nunique() else column
    return column.mask(column == "")


def _evenly_spaced(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """A no-break space, or two spaces, never tell labels apart on purpose."""
    texts = [cell for cell in column.unique() if isinstance(cell, str)]
    even = {cell: " ".join(cell.replace("\u200b", "").split()) for cell in texts}
    if len(set(even.values())) == len(even):
        return column, []
    note = f"Column {column.name!r} has labels that differ only in their spaces, read as the same."
    return by_distinct(column, lambda cell: even.get(cell, cell) if cell != "" else np.nan), [note]


def _refuse_unmerged(column: pd.Series) -> None:
    """An export of merged cells has each label in its first row only."""
    known = column.dropna()
    if 1 < len(known) <= len(column) / 2 and known.is_unique and column.notna().iloc[0]:
        raise DataError(
            f"Column {column.name!r} has each label only once, with empty cells below it, as "
            "merged cells leave them. Fill each label down, or read the workbook itself."
        )
