"""Tables as plain text that fits the terminal."""

import shutil
import sys
import unicodedata
from collections.abc import Sequence
from itertools import zip_longest

from mdlmodels.report._layout import Column, panels, tail_of, width_of, wrapped
from mdlmodels.report._table import Table
from mdlmodels.report._words import one_line

_DEFAULT_WIDTH, _NARROWEST, _WIDEST_PROSE = 80, 40, 100


def terminal_width() -> int:
    is_terminal = sys.stdout is not None and sys.stdout.isatty()
    return shutil.get_terminal_size().columns if is_terminal else _DEFAULT_WIDTH


def _length(text: str) -> int:
    """In a terminal, a Chinese character takes two places and an accent none."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(symbol) in "WF" for symbol in text)
    return len(text) + wide - sum(unicodedata.combining(symbol) > 0 for symbol in text)


def _prose(text: str, width: int, indent: str = "") -> list[str]:
    lines = [""]
    for word in one_line(text).split(" "):
        if lines[-1].strip() and _length(lines[-1] + word) > width:
            lines.append(indent)
        first, *rest = wrapped(word, _length, width - len(indent))
        lines[-1] += first
        lines += [indent + part for part in rest]
        lines[-1] += " "
    return [line.rstrip() for line in lines if text]


def text(title: str, lead: str, tables: Sequence[Table], notes: Sequence[str], width: int) -> str:
    width, blocks = max(width, _NARROWEST), []
    for table in tables:
        options = {gap: panels(table, _length, width, gap, marks_winners=True) for gap in (2, 1)}
        gap = min(options, key=lambda gap: len(options[gap]))
        for number, columns in enumerate(options[gap]):
            own = 2 if width_of(columns, 2) <= width else gap
            blocks.append((table.caption * (not number), _lines(table, columns, own)))
    prose = min(width, _WIDEST_PROSE)
    head = [*_prose(title, prose), *(x for part in lead.split("\n") for x in _prose(part, prose))]
    rule = max(
        map(_length, [*head[:1], *(line for _, lines in blocks for line in lines)]), default=0
    )
    lines = [*head, "=" * rule]
    for caption, block in blocks:
        lines += [*_prose(caption, prose), *(line or "-" * rule for line in block), "=" * rule]
    return "\n".join([*lines, *(line for note in notes for line in _prose(note, prose, "  "))])


def _lines(table: Table, columns: list[Column], gap: int) -> list[str]:
    """Aligned rows; an empty string stands for a rule."""

    def joined(cells: list[list[str]]) -> list[str]:
        rows = zip_longest(*cells, fillvalue="")
        return [(" " * gap).join(map(_padded, row, columns)).rstrip() or " " for row in rows]

    height = max(len(column.heading) for column in columns)
    headings = [[""] * (height - len(c.heading)) + c.heading for c in columns]
    lines = [*joined(headings), ""] if table.has_header else []
    for row, cells in enumerate(zip(*map(_cells, columns), strict=True)):
        lines += [""] * (row in table.rules) + joined(list(cells))
    return lines


def _cells(column: Column) -> list[list[str]]:
    """With their marks, and the decimal points under each other."""
    room, found = max(map(len, column.tails), default=0), []
    for cell, lines, tail in zip(column.cells, column.lines, column.tails, strict=True):
        marks = tail[len(tail_of(cell)) :] + " " * (room - len(tail)) * cell.is_number
        found.append([*lines[:-1], lines[-1] + marks])
    return found


def _padded(words: str, column: Column) -> str:
    spaces = " " * (int(column.width) - _length(words))
    return spaces + words if column.aligns_right else words + spaces
