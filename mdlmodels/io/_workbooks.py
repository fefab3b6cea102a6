"""Excel's workbooks, read as their filled cells, so that a stray one far out costs nothing."""

import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import pandas as pd

from mdlmodels._errors import DataError, all_silenced, listing, unknown
from mdlmodels.io._grid import (
    HEADER_ROWS,
    Grid,
    Request,
    check_size,
    filled,
    header_row,
    names_in_row,
    read_by_library,
    rows_text,
    title_notes,
)

#: A name that stands so many empty columns after the others is no part of the header.
_GAP = 20
#: Filled cells by column, from zero.
Cells = dict[int, Any]


@dataclass(frozen=True)
class _Sheet:
    rows: Callable[[], Iterable[Sequence[Any]]]
    #: The first and last column from zero, and the first and last row from one, of each.
    merged: Callable[[], Iterable[tuple[int, int, int, int]]]

    def cells(self) -> Iterator[tuple[int, Cells]]:
        for number, row in enumerate(self.rows(), 1):
            if cells := {j: cell for j, cell in enumerate(row) if cell is not None and cell != ""}:
                yield number, cells

    def top(self) -> list[Cells]:
        found = dict(takewhile(lambda row: row[0] <= HEADER_ROWS, self.cells()))
        return [found.get(number, {}) for number in range(1, max(found, default=0) + 1)]


def read_workbook(path: Path, content: bytes, request: Request) -> Grid:
    wanted, sheet = request.names, request.sheet
    # openpyxl warns about styles and validation rules.
    with read_by_library(path, "a workbook", "excel"), all_silenced():
        sheets = _new_sheets(path, content) if content.startswith(b"PK") else _old_sheets(content)
        if sheet is not None and sheet not in sheets:
            raise unknown("sheet", sheet, sheets)
        tops = {n: top for n, one in sheets.items() if sheet in (None, n) and (top := one.top())}
        if not tops:
            raise DataError(f"{path} is empty.")
        rows = {n: [*map(_listed, top)] for n, top in tops.items()}
        places = {name: header_row(top, request) for name, top in rows.items()}
        found = {name: names_in_row(rows[name][row], wanted) for name, row in places.items()}
        tables = [n for n in found if found[n] == len(wanted) and (wanted or _is_table(rows[n]))]
        if len(tables) > 1:
            raise DataError(
                f"Several sheets could hold the data: {listing(tables)}. Choose one with sheet=."
            )
        name = tables[0] if tables else max(found, key=found.__getitem__)
        grid = _grid(sheets[name], tops[name][places[name]], places[name] + 1)
    grid.notes[:0] = title_notes(rows[name][: places[name]])
    if len(tops) > 1:
        grid.notes.insert(0, f"Read the sheet {name!r}, and skipped the others.")
    return grid


def _listed(cells: Cells) -> list[Any]:
    """The filled cells, behind an empty one if the row starts with the second column."""
    return [""] * (min(cells, default=0) == 1) + [*cells.values()]


def _is_table(rows: list[list[Any]]) -> bool:
    return sum(filled(row) > 1 for row in rows) > 2


def _grid(sheet: _Sheet, names: Cells, header: int) -> Grid:
    places = sorted(names)
    last = next((a for a, b in zip(places, places[1:], strict=False) if b - a > _GAP), places[-1])
    first = places[0] - 2  # a summary's label may stand to the left of the names
    rows, stray = dict[int, Cells](), list[int]()
    for number, cells in sheet.cells():
        inside = {j: cell for j, cell in cells.items() if first <= j <= last}
        stray += [number] * (number >= header and len(inside) < len(cells))
        rows |= {number: inside} if number > header and inside else {}
    notes = [f"Skipped cells outside the table, in {rows_text(stray)}."] if stray else []
    shared, end = set(), max(rows, default=0)
    for left, right, top, bottom in sheet.merged():
        if top < bottom and left == right and left in rows.get(top, ()):
            shared.add(left)
            for number in filter(rows.__contains__, range(top + 1, min(bottom, end) + 1)):
                rows[number][left] = rows[top][left]
    notes += [
        f"Column {names[j]!r} has merged cells, whose value went to each of their rows."
        for j in sorted(shared & names.keys())
    ]
    span = sorted({j for j in names if j <= last}.union(*rows.values()))
    if len(span) * len(rows) > 20 * sum(map(len, rows.values())) + 1_000_000:
        raise DataError("The sheet's cells are scattered, and form no table. Delete stray ones.")
    body = pd.DataFrame([[*map(c.get, span)] for c in rows.values()], list(rows), dtype=object)
    return Grid([names.get(j, "") for j in span], body, notes)


def _new_sheets(path: Path, content: bytes) -> dict[str, _Sheet]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_size(path, sum(member.file_size for member in archive.infolist()), is_unpacked=True)
    if "content.xml" in archive.namelist() or "xl/workbook.bin" in archive.namelist():
        frames = pd.read_excel(
            io.BytesIO(content), None, header=None, dtype=object, na_filter=False
        )
        return {name: _Sheet(frame.to_numpy().tolist, list) for name, frame in frames.items()}
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    def merged(sheet: Any) -> Iterator[tuple[int, int, int, int]]:
        """openpyxl reads these only along with a cell for each place in them."""
        xml = archive.read(sheet._worksheet_path)  # noqa: SLF001
        for span in re.findall(rb"mergeCell ref=.([A-Z]+\d+:[A-Z]+\d+)", xml):
            left, top, right, bottom = range_boundaries(span.decode())
            yield left - 1, right - 1, top, bottom

    sheets = {}
    for sheet in load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()  # or every row would be as long as the longest
        rows = partial(sheet.iter_rows, values_only=True)
        sheets[sheet.title] = _Sheet(rows, partial(merged, sheet))
    return sheets


def _old_sheets(content: bytes) -> dict[str, _Sheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def opened(sheet: Any) -> _Sheet:
        return _Sheet(
            lambda: ([*map(value, row)] for row in sheet.get_rows()),
            lambda: ((c, d - 1, a + 1, b) for a, b, c, d in sheet.merged_cells),
        )

    return {sheet.name: opened(sheet) for sheet in book.sheets()}
