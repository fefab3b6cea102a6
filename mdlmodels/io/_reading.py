"""Data files as people have them."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, DataWarning, unknown, warn
from mdlmodels.data._doubts import READ_NOTES, concern
from mdlmodels.io import SIZE_LIMIT_MB
from mdlmodels.io._grid import (
    TRIAL_RUNS,
    Grid,
    Request,
    check_size,
    column_name,
    position_of,
    rows_text,
    text_of,
)
from mdlmodels.io._numbers import MISSING, NumberReader
from mdlmodels.io._rows import sums_up, without_extra_rows, without_summaries
from mdlmodels.io._text import read_text
from mdlmodels.io._typed import read_parquet, read_spss, read_stata
from mdlmodels.io._workbooks import read_workbook
from mdlmodels.numerics._progress import progress

_SUMMARIES = ("refuse", "drop", "keep")
#: Whole numbers or decimals, in the one spelling that each has in Python, and each behind a space.
_USUAL_NUMBERS = r"( 0| -?[1-9]\d*)*|( (0|-?[1-9]\d{0,8})\.(0|\d{0,5}[1-9]))*"
_UNREAD = {b"\x1f\x8b": "compressed, or R's own", b"%PDF": "a PDF", b"RDX": "R's own"}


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
    keep_rows: bool = False,
) -> pd.DataFrame:
    """Read a data file as a lab, a spreadsheet or a statistics program wrote it.

    It reads CSV and other delimited text, z-Tree, Excel, Stata, SPSS and Parquet. What can be
    used as written is used as written. A `DataWarning` says what was skipped or converted. The same
    sentences go into ``attrs["read_notes"]``, and from there into the notes of every result.

    Parameters
    ----------
    path : str or path
        The file. Its content decides the format.
    columns : list of str, optional
        The columns to read, whatever their case or spacing in the file. Text in them that is
        meant as numbers is repaired or refused. By default all are read, and none is refused.
    labels : list of str
        Columns that name subjects or other groups. They are read too, and keep their spelling.
    sheet : str, optional
        The workbook's sheet or z-Tree's table, if several could hold the data.
    encoding : str, optional
        Of a text file that is neither UTF nor Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, where numbers such as 1.120 leave it open.
    summaries : {"refuse", "drop", "keep"}
        What to do with rows that are named as means or totals, and hold them. With "keep", a
        footer of means that has no subject is kept too.
    keep_rows : bool
        Take the first row as the header and all others as data, even titles, units and footnotes.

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
    request = Request(wanted, sheet, encoding, keep_rows)
    grid = _read_grid(path, request)
    asked, labels = (
        [column_name(n, grid.header) for n in some] for some in (columns or (), labels)
    )
    places = _places(grid, asked + labels, is_whole=not wanted)
    subjects = [places[name] for name in labels]
    cells = grid.body if grid.is_typed else _observations(grid, request, subjects, summaries)
    if cells.empty:
        raise DataError(f"{path} has a header but no rows.")
    reader, read = NumberReader(grid.notes, grid.separator, decimal), {}
    for name, place in places.items():
        column = cells[place].rename(name)
        if place in subjects:
            column = _as_labels(column, grid)
        if place not in subjects or name in asked:
            column = _as_values(column, grid, reader, is_needed=name in asked)
        read[name] = column if grid.is_typed else column.infer_objects()
    table = pd.DataFrame(read)
    if not grid.is_typed and summaries != "keep":
        numbers = table.select_dtypes("number").to_numpy(float, na_value=np.nan)
        if np.isfinite(numbers[-1]).sum() > 1 and sums_up(numbers[-1], numbers[:-1]):
            grid.notes.append(
                f"Kept row {table.index[-1]}, though by its numbers it may be a summary."
            )
    if notes := concern(grid.notes, table.columns):
        table.attrs[READ_NOTES] = notes
        warn(f"{path.name}: {' '.join(notes)}", DataWarning)
    return table


def _read_grid(path: Path, request: Request) -> Grid:
    check_size(path, path.stat().st_size)
    with path.open("rb") as stream:  # a pipe does not know its size
        content = stream.read() if path.is_file() else stream.read(SIZE_LIMIT_MB * 1_000_000 + 1)
    check_size(path, len(content))
    if not content.strip():
        raise DataError(f"{path} is empty.")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(path, content, request)
    if content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        return read_stata(path, content)
    if content.startswith((b"$FL2", b"$FL3")):
        return read_spss(path, request.names)
    if content.startswith(b"PAR1") and b"\x00" in content:
        return read_parquet(path, content, request.names)
    for mark, kind in _UNREAD.items():
        if content.startswith(mark):
            raise DataError(f"{path} is {kind}, and cannot be read. Unpack it or export it as CSV.")
    return read_text(path, content, request)


def _places(grid: Grid, names: list[str], *, is_whole: bool) -> dict[str, int]:
    """The position of each column, by the name that it gets."""
    asked = {name: position_of(name, grid.header) for name in names}
    if not is_whole:
        return asked
    found = {place: name for name, place in asked.items()}
    places: dict[str, int] = {}
    for place, cell in enumerate(grid.header):
        name = found.get(place, text_of(cell)) or f"Unnamed: {place}"
        while name in places:
            name += ".1"
        places[name] = place
    return places


def _observations(
    grid: Grid, request: Request, subjects: list[int], summaries: str
) -> pd.DataFrame:
    """The cells of the rows that are data."""
    cells = grid.body.reindex(columns=request.places(grid.header)).dropna(how="all")
    if not request.keep_rows:
        cells = without_extra_rows(cells, grid)
        if summaries != "keep" and len(cells):
            cells = without_summaries(cells, [*dict.fromkeys([*subjects, 0])], grid, summaries)
    for place in cells:
        marks, what = TRIAL_RUNS.get(grid.header[place], ((), ""))
        if marks and (rows := list(cells.index[cells[place].isin(marks)])):
            grid.notes.append(f"Kept {rows_text(rows)}, though marked as {what}.")
    return cells


def _as_values(
    column: pd.Series, grid: Grid, reader: NumberReader, *, is_needed: bool
) -> pd.Series:
    """A format that tells text from numbers is believed, unless the column must be numbers."""
    kind = pd.api.types.infer_dtype(column)
    if kind == "string":
        is_open = is_needed or bool(grid.separator)
    else:  # a workbook may have words among its numbers
        is_open = kind in ("mixed", "mixed-integer") and not grid.is_typed
    if is_open:
        column = reader.read(column, is_needed=is_needed)
    elif kind == "string" and (trial := NumberReader([])).read(column) is column:
        grid.notes += trial.notes  # or a formula would take the text 1.120 for 1.12
    if grid.separator and column.dtype == object and (column == "NA").any():
        grid.notes.append(f"Column {column.name!r} has NA among its text, kept as a label.")
    return column if grid.is_typed or column.notna().any() else column.astype(float)


def _as_labels(column: pd.Series, grid: Grid) -> pd.Series:
    """Numbers only if they are spelt as Python would, so that they sort as in pandas."""
    texts = [cell for cell in column.unique() if isinstance(cell, str)]
    known = "".join(f" {cell}" for cell in {*texts} - MISSING)
    # "None" beside amounts is a treatment.
    if grid.separator and "None" not in texts and re.fullmatch(_USUAL_NUMBERS, known):
        return NumberReader([], ",").read(column)
    # A no-break space, or two spaces, never tell labels apart on purpose.
    even = {cell: " ".join(cell.replace("\u200b", "").split()) for cell in texts}
    if len(set(even.values())) == len(even):
        return column
    grid.notes.append(
        f"Column {column.name!r} has labels that differ only in their spaces, read as the same."
    )
    return column.map(lambda cell: even.get(cell, cell))
