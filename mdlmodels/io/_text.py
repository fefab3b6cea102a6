"""Text files: their encoding, their separator, and the interleaved tables of z-Tree."""

import codecs
import csv
import io
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

import pandas as pd

from mdlmodels._errors import DataError, MDLError, listing, unknown
from mdlmodels.io._grid import (
    HEADER_ROWS,
    Grid,
    Request,
    filled,
    header_row,
    names_in_row,
    title_notes,
)
from mdlmodels.io._numbers import is_number

_SEPARATORS = (",", ";", "\t", "|", " ")
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
#: A header of z-Tree: the session, the treatment's number, the table, and then its variables.
_ZTREE = re.compile(r"([^\t\n]*)\t\d+\t(\w+\tPeriod|session\tSubject)\t")
_ZTREE_KEYS = ("session", "treatment", "table")


def read_text(path: Path, content: bytes, request: Request) -> Grid:
    text = _decoded(path, content, request.encoding)
    if _ZTREE.match(text):
        return _read_ztree(text, request.names, request.sheet)
    lines = [line[0] for line in islice(re.finditer(r".*\n|.+", text), HEADER_ROWS)]
    layout = max((_Layout(lines, one, request) for one in _SEPARATORS), key=_Layout.merit)
    header = layout.header
    if not (width := max((j for j, name in enumerate(header, 1) if name.strip()), default=0)):
        raise DataError(f"{path} has no header among its first {HEADER_ROWS} lines.")
    places, beyond = request.places(header[:width]), [width, width + 1]
    # Every line is padded to the header's width, so a stray separator must not make that huge.
    if width * text.count("\n") > 20 * len(text) + 1_000_000:
        raise DataError(f"The header of {path} has {width:,} fields, far more than its rows have.")
    # R quotes all text, and so tells a missing value from the label "NA".
    is_from_r = text.startswith('"')
    numbered = layout.separator.join(map(str, range(width + 2)))
    below = text[sum(map(len, lines[: layout.header_end])) :]
    if is_from_r and '"NA"' in below:  # pandas does not see the quotes, so empty the bare ones
        inside = f"[^{layout.separator}\n]"
        below = re.sub(f'("[^"]*")|(?<!{inside})NA(?!{inside})', lambda m: m[1] or '""', below)
        is_from_r = False
    try:
        body = pd.read_csv(
            io.BytesIO(f"{numbered}\n{below}".encode()),
            sep=layout.separator,
            usecols=places + beyond,
            dtype=object,
            keep_default_na=False,
            na_values=["", "NA"] if is_from_r else [""],
            skip_blank_lines=False,
            skipinitialspace=layout.separator != "\t",
            index_col=False,
        ).rename(columns=int)
    except pd.errors.ParserError as error:
        raise DataError(
            f"{path} cannot be read below its header: {error}. Check its quotes and separators."
        ) from None
    body.index += layout.row + 2
    for number in body[beyond].dropna(how="all").index[:1]:
        raise DataError(
            f"Line {number} of {path} has more fields than the header's {width}. Name every "
            "column, and quote fields that hold the separator, such as decimal commas."
        )
    notes = title_notes(layout.rows[: layout.row])
    return Grid(header[:width], body[places], notes, layout.separator)


def _decoded(path: Path, content: bytes, encoding: str | None) -> str:
    head = content[:2000]
    marked = next((name for marks, name in _MARKS if content.startswith(marks)), None)
    if not marked and head.count(0) > len(head) / 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    known = encoding or marked
    # Digits are the same in every Windows code page, so a wrong guess can only garble names.
    for name in [known] if known else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(name)
        except LookupError:
            raise MDLError(
                f"The encoding {name} is unknown. Try utf-8, cp1250 or cp1251."
            ) from None
        except UnicodeError:
            continue
        text = text.removeprefix("\ufeff").rstrip("\x00\x1a")
        if "\x00" not in text:
            return re.sub(r"\r(?:\r?\n)?", "\n", text) if "\r" in text else text
    raise DataError(f"{path} is not {known or 'text'}. Save it as CSV in UTF-8, or give encoding=.")


class _Layout:
    """The first lines, as one separator splits them."""

    def __init__(self, lines: list[str], separator: str, request: Request) -> None:
        self.separator, self._names = separator, request.names
        trimmed = (line.rstrip() if separator == " " else line for line in lines)
        reader = csv.reader(trimmed, delimiter=separator, skipinitialspace=separator != "\t")
        ends = {}
        with suppress(csv.Error):  # a field is too long, as a wrong separator makes it
            for fields in reader:
                ends[reader.line_num] = fields
        self.rows = list(ends.values()) or [[]]
        self.row = header_row(self.rows, request)
        self.header, self.header_end = self.rows[self.row], [*ends, 0][self.row]

    def merit(self) -> tuple[int, ...]:
        header, below = self.header, self.rows[self.row + 1 :]
        widths = [len(fields) for fields in below if filled(fields)]
        is_even = 2 * widths.count(len(header)) >= len(widths)
        is_table = len(header) > 1 and not all(map(is_number, header))
        if self.row or self.separator == " ":  # else it may be one column of text
            is_table &= any(is_number(cell) for fields in below for cell in fields)
        is_table &= is_even or self.separator != " "  # or the header is one name of two words
        return (
            names_in_row(header, self._names),
            # Words of a title may be the very names, but a blank is the last separator to believe.
            is_table and self.separator != " ",
            is_table and is_even,
            -self.row,
            len(header) * is_table,
            {*widths} <= {len(header)},
            # Commas beside another separator that fits as well are decimal commas.
            is_table != (self.separator == ","),
        )


def _read_ztree(text: str, wanted: Sequence[str], table: str | None) -> Grid:
    """Each block has a header of its own, and treatments may differ in their variables."""
    blocks: dict[str, list[tuple[list[str], dict[int, list[str | None]]]]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if len(fields := line.rstrip("\t").split("\t")) < 4:
            continue
        if fields[3] == "Period" or (fields[2], fields[3]) == ("session", "Subject"):
            blocks.setdefault(fields[2], []).append(([*_ZTREE_KEYS, *fields[3:]], {}))
        elif fields[2] in blocks:
            blocks[fields[2]][-1][1][number] = [
                None if cell in ("", "-") else cell for cell in fields
            ]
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
    if len(sessions := set(body.get("session", ()))) > 1 and "Subject" in body:
        body["Subject"] = (body.session + "-" + body.Subject).astype(object)
        notes.append(
            f"Column 'Subject' starts again in each of {len(sessions)} sessions, so the session's "
            "name was put before it."
        )
    return Grid(list(body), body.set_axis(range(body.shape[1]), axis=1), notes, "\t")
