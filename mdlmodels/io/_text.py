"""Text files: their encoding, their separator, and the interleaved tables of z-Tree."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from mdlmodels._errors import DataError, MDLError, listing, unknown
from mdlmodels.io._grid import (
    HEADER_ROWS,
    Grid,
    by_distinct,
    column_name,
    filled,
    has_only_numbers,
    header_row,
    names_in_row,
    position_of,
    text_of,
    title_notes,
)

_SEPARATORS = (",", ";", "\t", "|", " ")
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
#: A header of z-Tree: the session, the treatment's number, the table, and then its variables.
_ZTREE = re.compile(r"([^\t\n]*)\t\d+\t\w+\tPeriod\t")
_ZTREE_KEYS = ("session", "treatment", "table")


def read_text(
    path: Path, content: bytes, wanted: Sequence[str], sheet: str | None, encoding: str | None
) -> Grid:
    text = _decoded(path, content, encoding)
    if _ZTREE.match(text):
        return _read_ztree(text, wanted, sheet)
    lines = list(islice(io.StringIO(text), HEADER_ROWS))
    separator, rows, row = _layout(lines, wanted)
    header = rows[row]
    if not filled(header):
        raise DataError(f"{path} has no header among its first {HEADER_ROWS} lines.")
    for name in wanted:
        position_of(column_name(name, header), header)
    body = _body(path, text[sum(map(len, lines[: row + 1])) :], separator, len(header))
    body.index += row + 2
    named = max(i for i, cell in enumerate(header) if cell.strip()) + 1
    spilled = body.iloc[:, max(named, len(header) - 1 if not header[-1].strip() else named) :]
    for _, column in spilled.items():
        if (is_long := by_distinct(column, text_of) != "").any():
            raise DataError(
                f"Line {body.index[is_long][0]} of {path} has more fields than the header's "
                f"{named}. Name every column, and quote fields that hold the separator, such as "
                "decimal commas."
            )
    above = [
        [] if re.match(r"sep=.$", line) else r for line, r in zip(lines, rows[:row], strict=False)
    ]
    return Grid(header[:named], body.iloc[:, :named], title_notes(above), separator)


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
            raise MDLError(
                f"The encoding {name} is unknown. Try utf-8, cp1250 or cp1251."
            ) from None
        except UnicodeError:
            continue
        text = text.removeprefix("\ufeff").rstrip("\x00\x1a")
        if "\x00" not in text:
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise DataError(
        f"{path} is not {encoding or marked or 'text'}. Save it as CSV in UTF-8, or give encoding=."
    )


def _layout(lines: list[str], wanted: Sequence[str]) -> tuple[str, list[list[str]], int]:
    """The separator, the lines split by it, and the header's position."""

    def tried(separator: str) -> tuple[tuple[Any, ...], str, list[list[str]], int]:
        options: Any = {"delimiter": separator, "skipinitialspace": separator != "\t"}
        trimmed = (line.rstrip() if separator == " " else line for line in lines)
        rows = [next(csv.reader([line[:100_000]], **options), []) for line in trimmed]
        row = header_row(rows, wanted)
        width, below = len(rows[row]), [len(fields) for fields in rows[row:] if filled(fields)]
        is_even = below.count(width) > 0.5 * len(below)
        # Words of a title may be the very names, but a blank is the last separator to believe.
        names, is_table = names_in_row(rows[row], wanted), filled(rows[row]) > 1
        is_table &= not has_only_numbers(rows[row])
        merit = names, is_table and separator != " ", is_table and is_even, -row, width
        is_rectangular = len(set(below)) == 1
        return (*merit, is_rectangular), separator, rows, row

    return max(map(tried, _SEPARATORS), key=lambda found: found[0])[1:]


def _body(path: Path, text: str, separator: str, width: int) -> pd.DataFrame:
    # Every line is padded to the header's width, so a stray separator must not make that huge.
    if width * text.count("\n") > 20 * len(text) + 1_000_000:
        raise DataError(f"The header of {path} has {width:,} fields, far more than its rows have.")
    options = {"dtype": object, "na_filter": False, "skip_blank_lines": False, "index_col": False}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.StringIO(text),
                sep=separator,
                names=range(width + 8),
                skipinitialspace=separator != "\t",
                **options,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise DataError(
            f"{path} cannot be read below its header: {error}. Check its quotes and separators."
        ) from None


def _read_ztree(text: str, wanted: Sequence[str], table: str | None) -> Grid:
    """Each block has a header of its own, and treatments may differ in their variables."""
    blocks: dict[str, list[tuple[list[str], dict[int, list[str]]]]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if len(fields := line.rstrip("\t").split("\t")) < 4:
            continue
        if fields[3] == "Period":
            blocks.setdefault(fields[2], []).append(([*_ZTREE_KEYS, *fields[3:]], {}))
        elif fields[2] in blocks:
            blocks[fields[2]][-1][1][number] = ["" if cell == "-" else cell for cell in fields]
    if table is not None and table not in blocks:
        raise unknown("z-Tree table", table, blocks)
    found = {n: names_in_row([c for h, _ in own for c in h], wanted) for n, own in blocks.items()}
    best = [name for name in found if found[name] == max(found.values())]
    if table is None and len(best) > 1 and "subjects" not in best:
        raise DataError(
            f"Several z-Tree tables have these columns: {listing(best)}. Choose one with sheet=."
        )
    table = table or ("subjects" if "subjects" in best else best[0])
    cells = {
        n: dict(zip(h, row, strict=False)) for h, rows in blocks[table] for n, row in rows.items()
    }
    body = pd.DataFrame(list(cells.values()), list(cells), dtype=object)
    others = listing(name for name in blocks if name != table)
    notes = [f"Read the z-Tree table {table}{f', and skipped {others}' * bool(others)}."]
    if len(sessions := Counter(body.get("session", ()))) > 1 and "Subject" in body:
        body["Subject"] = body.session + "-" + body.Subject
        notes.append(
            f"Column 'Subject' starts again in each of {len(sessions)} sessions, so the session's "
            "name was put before it."
        )
    return Grid(list(body.columns), body, notes, "\t")
