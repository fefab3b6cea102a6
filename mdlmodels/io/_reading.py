"""Data files as people have them: the header is found by the names that the command asks for."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from mdlmodels._errors import DataError, MDLError, listing, unknown
from mdlmodels.io import SIZE_LIMIT_MB
from mdlmodels.io._cells import as_labels, as_text, as_values

_SEPARATORS = (",", ";", "\t", "|", " ")
#: The header must be among this many first rows.
_HEADER_ROWS = 100
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_TOTAL = re.compile(r"(grand |sub)?totals?|sum|mean|average|median", re.IGNORECASE)


def read_table(
    path: Path,
    values: Sequence[str],
    labels: Sequence[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """The columns `values` as numbers where possible, and `labels` as they identify groups.

    They get the names asked for, and the rows their numbers in the file.
    """
    limit = SIZE_LIMIT_MB * 1_000_000
    _check_size(path, path.stat().st_size)
    with path.open("rb") as stream:  # a pipe does not know its size
        content = stream.read(limit + 1) if not path.is_file() else stream.read()
    _check_size(path, len(content))
    if not content.strip():
        raise DataError(f"{path} is empty.")
    wanted, separator = list(dict.fromkeys([*values, *labels])), None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        header, body = _read_excel(path, content, wanted, sheet)
    elif content.startswith(b"<stata_dta>") or path.suffix.lower() == ".dta":
        header, body = _read_stata(path, content)
    else:
        header, body, separator = _read_text(path, _decoded(path, content, encoding), wanted)
    cells = pd.DataFrame({name: as_text(body.iloc[:, _position(name, header)]) for name in wanted})
    is_header = pd.DataFrame(
        {n: cells[n] == str(header[_position(n, header)]).strip() for n in wanted}
    )
    cells = cells[(cells != "").any(axis=1) & ~is_header.all(axis=1)]
    if cells.empty:
        raise DataError(f"{path} has a header but no rows.")
    _refuse_totals(body.loc[cells.index[-3:]], cells[list(values)], body)
    table = as_values(cells[list(dict.fromkeys(values))], decimal, separator)
    return table.assign(**{name: as_labels(cells[name]) for name in labels if name not in values})


def _check_size(path: Path, size: int) -> None:
    if size > SIZE_LIMIT_MB * 1_000_000:
        raise MDLError(
            f"{path} holds more than the limit of {SIZE_LIMIT_MB} MB. Keep only the columns you "
            "need, or read it with pandas and call mdlmodels from Python."
        )


def _key(name: Any) -> str:
    """A name, whatever its case and spacing."""
    text = unicodedata.normalize("NFKC", str(name)).replace("\ufeff", "").replace("\u200b", "")
    return re.sub(r"[\s_]+", " ", text).strip().casefold()


def _position(name: str, header: Sequence[Any]) -> int:
    exact = [i for i, cell in enumerate(header) if str(cell).strip() == name]
    found = exact or [i for i, cell in enumerate(header) if _key(cell) == _key(name)]
    if not found:
        error = unknown("column", name, [str(cell).strip()[:40] for cell in header if _key(cell)])
        is_foreign = not name.isascii() or not "".join(map(str, header)).isascii()
        raise DataError(f"{error} If these look garbled, give --encoding.") if is_foreign else error
    if len(found) > 1:
        raise DataError(f"The file has {len(found)} columns named {name!r}. Rename all but one.")
    return found[0]


def _score(row: Sequence[Any], wanted: Sequence[str]) -> tuple[int, int]:
    """How much a row looks like the header: the names that it has, then its filled cells."""
    keys = [key for cell in row if cell == cell and (key := _key(cell))]
    return sum(_key(name) in keys for name in wanted), len(keys)


def _header_row(rows: Sequence[Sequence[Any]], wanted: Sequence[str]) -> int:
    return max(range(len(rows)), key=lambda position: _score(rows[position], wanted))


def _decoded(path: Path, content: bytes, encoding: str | None) -> str:
    head = content[:2000]
    marked = next((name for marks, name in _MARKS if content.startswith(marks)), None)
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    # Digits are the same in every Windows code page, so a wrong guess can only garble names.
    for name in [encoding or marked] if encoding or marked else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(str(name))
        except LookupError:
            raise MDLError(f"--encoding {name} is unknown. Try utf-8, cp1250 or cp1251.") from None
        except UnicodeError:
            continue
        text = text.removeprefix("\ufeff").rstrip("\x00\x1a")
        if "\x00" not in text:
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise DataError(
        f"{path} is not {encoding or marked or 'text'}. Save it as CSV in UTF-8, or give "
        "--encoding."
    )


def _read_text(path: Path, text: str, wanted: Sequence[str]) -> tuple[list[str], pd.DataFrame, str]:
    lines = list(islice(io.StringIO(text), _HEADER_ROWS))

    def fields(line: str, separator: str) -> list[str]:
        return next(
            csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=separator != "\t"),
            [],
        )

    def merit(choice: tuple[str, int]) -> tuple[Any, ...]:
        names, cells = _score(fields(lines[choice[1]], choice[0]), wanted)
        # Words of a title may be the very names, but a blank is the last separator to believe.
        return (
            (names, choice[0] != " ", cells > 1, -choice[1], cells)
            if names
            else (0, choice[0] != " ", 0, 0, cells)
        )

    separator, row = max(((s, row) for s in _SEPARATORS for row in range(len(lines))), key=merit)
    header = fields(lines[row].rstrip() if separator == " " else lines[row], separator)
    for name in wanted:
        _position(name, header)
    rest = io.StringIO(text[sum(map(len, lines[: row + 1])) :])
    options = {"dtype": object, "na_filter": False, "skip_blank_lines": False, "index_col": False}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            body = pd.read_csv(
                rest,
                sep=separator,
                names=range(len(header) + 8),
                skipinitialspace=separator != "\t",
                **options,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise DataError(
            f"{path} cannot be read below its header: {error}. Check its quotes and separators."
        ) from None
    body.index += row + 2
    named = max(i for i, cell in enumerate(header) if cell.strip()) + 1
    spilled = body.iloc[:, max(named, len(header) - 1 if not header[-1].strip() else named) :]
    is_long = pd.concat([as_text(column) != "" for _, column in spilled.items()], axis=1).any(
        axis=1
    )
    if is_long.any():
        raise DataError(
            f"Line {body.index[is_long][0]} of {path} has more fields than the header's {named}. "
            "Name every column, and quote fields that hold the separator, such as decimal commas."
        )
    return header, body, separator


def _read_excel(
    path: Path, content: bytes, wanted: Sequence[str], sheet: str | None
) -> tuple[list[Any], pd.DataFrame]:
    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                _check_size(path, sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and validation rules
            sheets = pd.read_excel(
                io.BytesIO(content), None, header=None, dtype=object, na_filter=False
            )
    except MDLError:
        raise
    except ImportError:
        package = "openpyxl" if content.startswith(b"PK") else "xlrd"
        raise MDLError(
            f"Reading {path} needs {package}: pip install {package}. Or save it as CSV."
        ) from None
    except Exception as error:  # each of pandas' engines has errors of its own
        raise DataError(
            f"{path} is not a workbook that can be read ({error}). Save it as CSV."
        ) from None
    if sheet is not None and sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    tops = {
        n: t.head(_HEADER_ROWS).to_numpy().tolist()
        for n, t in sheets.items()
        if len(t) and sheet in (None, n)
    }
    if not tops:
        raise DataError(f"{path} is empty.")
    rows = {name: _header_row(top, wanted) for name, top in tops.items()}
    found = {name: _score(tops[name][row], wanted)[0] for name, row in rows.items()}
    if len(complete := [name for name in found if found[name] == len(wanted)]) > 1:
        raise DataError(
            f"Several sheets have these columns: {listing(complete)}. Choose one with --sheet."
        )
    name = max(found, key=found.__getitem__)
    body = sheets[name].iloc[rows[name] + 1 :]
    return tops[name][rows[name]], body.set_axis(body.index + 1)


def _read_stata(path: Path, content: bytes) -> tuple[list[Any], pd.DataFrame]:
    try:
        body = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    except Exception as error:  # a damaged file fails in many ways
        raise DataError(
            f"{path} is not a Stata file that can be read ({error}). Export it as CSV."
        ) from None
    return list(body.columns), body.set_axis(pd.RangeIndex(1, len(body) + 1))


def _refuse_totals(last: pd.DataFrame, values: pd.DataFrame, body: pd.DataFrame) -> None:
    """A row of sums under the data would pass for one more observation."""
    for line, row in last.iterrows():
        for position, cell in enumerate(row):
            is_label = isinstance(cell, str) and _TOTAL.fullmatch(cell.strip(" :"))
            if (
                is_label
                and (values.loc[line] != "").all()
                and (body.iloc[:, position] == cell).sum() == 1
            ):
                raise DataError(
                    f"Row {line} looks like a summary ({cell.strip()!r}), not an observation. "
                    "Delete it."
                )
