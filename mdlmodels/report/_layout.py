"""A table on a page of limited width: long names are wrapped, and columns dealt into panels."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mdlmodels.report._table import Cell, Table
from mdlmodels.report._words import one_line

Measure = Callable[[str], float]
#: The shares of the page that the labels, or a column of text, may take: roomy, and tight.
_TEXT_SHARES = (0.45, 0.27)


@dataclass(frozen=True)
class Column:
    #: The lines of its heading, and of each cell.
    heading: list[str]
    lines: list[list[str]]
    cells: list[Cell]
    aligns_right: bool
    width: float
    #: The room that a number needs behind its decimal point, with any marks.
    tails: list[str]


def wrapped(text: str, measure: Measure, width: float) -> list[str]:
    """Broken at spaces and commas where that is enough, and else anywhere."""
    if measure(text) <= width:
        return [text]
    lines = [""]
    for word in re.findall(r"[^ ,:]*[ ,:]*", text):
        if lines[-1] and measure((lines[-1] + word).rstrip()) > width:
            lines.append("")
        for symbol in word:
            if lines[-1] and symbol != " " and measure(lines[-1] + symbol) > width:
                lines.append("")
            lines[-1] += symbol
    return [line.rstrip() for line in lines]


def tail_of(cell: Cell) -> str:
    """What follows a number's whole part."""
    found = re.match(r"\(?-?\d+", cell.text) if cell.is_number else None
    return cell.text[found.end() :] if found else ""


def _columns(table: Table, measure: Measure, most: float, marks_winners: bool) -> list[Column]:
    rows, columns = table.cells(), []
    for position, (name, is_right) in enumerate(zip(table.header, table.aligns_right, strict=True)):
        cells = [row[position]._replace(text=one_line(row[position].text)) for row in rows]
        room = most / table.label_count if position < table.label_count else most
        lines = [[c.text] if c.is_number else wrapped(c.text, measure, room) for c in cells]
        tails = [tail_of(c) + "*" * max(c.stars, c.has_won and marks_winners) for c in cells]
        widest = max(map(measure, tails), default=0)
        sizes = [
            max(map(measure, own))
            + (widest - measure(tail_of(c)) if tail_of(c) or c.is_number else measure(tail))
            for c, own, tail in zip(cells, lines, tails, strict=True)
        ]
        body, name = max(sizes, default=0), one_line(name) * table.has_header
        longest = max(map(measure, re.findall(r"[^ ,]*,?", name)))
        heading = wrapped(name, measure, max(body, min(max(longest, measure("n" * 9)), room)))
        columns.append(
            Column(heading, lines, cells, is_right, max(body, *map(measure, heading)), tails)
        )
    return columns


def width_of(columns: Sequence[Column], gap: float) -> float:
    return sum(column.width for column in columns) + gap * (len(columns) - 1)


def panels(
    table: Table, measure: Measure, width: float, gap: float, *, marks_winners: bool = False
) -> list[list[Column]]:
    """As few as fit, and about equally wide. Each repeats the labels."""
    tried = [
        _dealt(
            _columns(table, measure, share * width, marks_winners), table.label_count, width, gap
        )
        for share in _TEXT_SHARES
    ]
    return min(tried, key=len)


def _dealt(columns: list[Column], labelled: int, width: float, gap: float) -> list[list[Column]]:
    def filled(limit: float) -> list[list[Column]]:
        found = [columns[:labelled]]
        for column in columns[labelled:]:
            if len(found[-1]) > labelled and width_of([*found[-1], column], gap) > limit:
                found.append(columns[:labelled])
            found[-1].append(column)
        return found

    fewest = filled(width)
    narrower = (filled(width * share / 20) for share in range(10, 20))
    return next((found for found in narrower if len(found) == len(fewest)), fewest)
