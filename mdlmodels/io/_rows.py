"""Rows of a file that are no observations: further headers, footnotes and summaries."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels.io._grid import by_distinct, rows_text, text_of
from mdlmodels.io._numbers import MISSING, Numeral, evident_marks, is_numeric, numerals_of

#: So many rows at the top may be headers, and so many at the bottom summaries.
_TOP, _BOTTOM = 3, 8
_MATCHING = "its numbers are means or sums of the rows above"
_SUMMARY = re.compile(
    r"\b((grand|sub)?total[es]?|totaal|sums?|means?|averages?|avg|medians?|overall|summe|gesamt\w*"
    r"|mittelwerte?|durchschnitt|moyenne|somme|promedio|gemiddelde|итого|среднее)\b|合计|合計|平均",
    re.IGNORECASE,
)
#: These could as well be a subject's initials or name.
_STATISTIC = re.compile(r"(min|max)(imum)?|n|count|s[de]|st(an)?d.*|var(iance)?|m[eé]dia", re.I)


def without_extra_rows(
    cells: pd.DataFrame, header: Sequence[Any]
) -> tuple[pd.DataFrame, list[str]]:
    """`cells` are text. Returns the rest, and a note on each kind that was skipped."""
    names = [text_of(name).casefold() for name in header]
    is_filled = cells != ""
    cells, counts = cells[is_filled.any(axis=1)], is_filled.sum(axis=1)
    columns = zip(cells.items(), names, strict=True)
    same = sum(by_distinct(column, str.casefold) == name for (_, column), name in columns if name)
    is_repeat = np.asarray(same > 0.5 * counts[cells.index], dtype=bool)
    kinds = {"repeating the header": list(cells.index[is_repeat])}
    cells = cells[~is_repeat]
    kinds["as part of the header"] = _further_headers(cells)
    kinds["as text below the table"] = _footnotes(cells, counts[cells.index])
    notes = [f"Skipped {rows_text(rows)}, {why}." for why, rows in kinds.items() if rows]
    return cells.drop([row for rows in kinds.values() for row in rows], errors="ignore"), notes


def _further_headers(cells: pd.DataFrame) -> list[int]:
    """Such rows have words wherever the data have numbers, and none of the data's labels."""
    top, below = cells.iloc[:_TOP], cells.iloc[_TOP - 1 : 200]
    for position, (_, row) in enumerate(top.iterrows()):
        if row.str.contains('"ImportId"', regex=False).any():  # Qualtrics ends its header so
            return list(top.index[: position + 1])
    below = below if len(below) else cells.iloc[1:]
    numeric = [is_numeric(column, numerals_of(column)) for _, column in below.items()]
    found = []
    for position, (number, row) in enumerate(top.iterrows()):
        over_numbers = [cell for cell in row[numeric] if cell.casefold() not in MISSING]
        recurs = ((cells.iloc[position + 1 : 200] == row) & (row != "")).any(axis=None)
        if not over_numbers or any(map(Numeral.of, over_numbers)) or recurs:
            break
        found.append(number)
    return found


def _footnotes(cells: pd.DataFrame, counts: pd.Series) -> list[int]:
    """Last rows without a number: a sentence, or a text that stands apart."""
    start = max(len(cells) - 20, 0)
    has_number = [any(map(Numeral.of, row)) for row in cells.iloc[start:].to_numpy()]
    if not any(has_number) or counts.median() < 2:
        return []
    end, found = start + int(np.flatnonzero(has_number)[-1]) + 1, list[int]()
    for position in range(end, len(cells)):
        row, number = cells.iloc[position], cells.index[position]
        text = next(filter(None, row))
        is_apart = bool(found) or number > cells.index[position - 1] + 1
        is_prose = " " in text or _SUMMARY.search(text) or not re.search(r"\w", text)
        is_label = (cells.iloc[:end] == text).any(axis=None)
        if (is_apart or is_prose) and not (is_label and counts[number] > 1):
            found.append(number)
    return found


def unlabelled_last_row(cells: pd.DataFrame) -> int | None:
    """Its number, if it has no text in a column that has some in all other rows."""
    for _, column in cells.items() if len(cells) > 2 else ():
        if (
            column.iloc[-1] == ""
            and (column.iloc[:-1] != "").all()
            and not Numeral.of(column.iloc[0])
        ):
            return int(cells.index[-1])
    return None


def summary_rows(cells: pd.DataFrame) -> dict[int, str]:
    """Rows of means or sums, which would pass for observations; each with the evidence."""
    numbers = _Numbers(cells)
    labels = cells.drop(columns=numbers.columns)
    words = _summary_words(cells)
    found: dict[int, str] = {}
    start = 0
    is_blank = (labels == "").loc[:, (labels != "").mean() > 0.7].any(axis=1)
    # A subtotal is of the rows since the one before.
    for position in sorted({*words, *np.flatnonzero(is_blank).tolist()})[:5000]:
        least = 1 if position in words else min(2, len(numbers.columns))
        if position - start > 1 and numbers.matches(position, slice(start, position)) >= max(
            least, 1
        ):
            found[position] = repr(words[position]) if position in words else _MATCHING
        start = position + 1 if position in found or position == start else start
    for position in range(max(len(cells) - _BOTTOM, 1), len(cells)):
        above = np.setdiff1d(np.arange(position), list(found))
        row, word = cells.iloc[position], words.get(position)
        if position in found or not len(above) or not np.isfinite(numbers.values[position]).any():
            continue
        is_odd = any(
            _stands_out(row[name], cells[name].iloc[above], name in labels) for name in cells
        )
        if is_odd and not word:
            word = next((cell for cell in row if _STATISTIC.fullmatch(cell.strip(" :."))), None)
        if word and not (cells.iloc[above] == word).any(axis=None):
            found[position] = repr(word)
        elif (count := numbers.matches(position, above)) and (
            is_odd or 2 <= count >= np.isfinite(numbers.values[position]).sum() / 2
        ):
            found[position] = _MATCHING
    return {cells.index[position]: found[position] for position in sorted(found)}


def _summary_words(cells: pd.DataFrame) -> dict[int, str]:
    found: dict[int, str] = {}
    for _, column in cells.items():
        short = (c for c in column.unique() if c and not c[-1].isdigit() and len(c.split()) < 5)
        rows = np.flatnonzero(column.isin([cell for cell in short if _SUMMARY.search(cell)]))
        if len(rows) <= len(column) / 2:
            found |= dict(zip(rows.tolist(), column.iloc[rows], strict=True))
    return found


def _stands_out(cell: str, above: pd.Series, is_label: bool) -> bool:
    """Whether it is blank where no other is, or a new label where all others repeat."""
    if cell == "":
        return bool((above != "").all())
    counts = above.value_counts()
    return (is_label or not Numeral.of(cell)) and cell not in counts and bool(counts.min() > 1)


class _Numbers:
    """The numeric columns, roughly read, with how far each cell may have been rounded."""

    def __init__(self, cells: pd.DataFrame) -> None:
        found = dict(self._read(cells))
        self.columns = list(found)
        shape = len(found), 2, len(cells)
        self.values, self._rounding = np.reshape(list(found.values()), shape).transpose(1, 2, 0)

    @staticmethod
    def _read(cells: pd.DataFrame) -> Iterator[tuple[Any, Any]]:
        for name, column in cells.items():
            if is_numeric(column, numerals := numerals_of(column)):
                mark = next(iter(evident_marks(numerals.values())), ".")
                codes, distinct = pd.factorize(column)
                table = np.full((2, len(distinct)), np.nan)
                for j, cell in enumerate(distinct):
                    with suppress(KeyError, ValueError):
                        plain = numerals[cell].plain(mark)
                        table[:, j] = float(plain), 0.51 * 0.1 ** len(plain.partition(".")[2])
                yield name, table[:, codes]

    def matches(self, position: int, rows: Any) -> int:
        """In how many columns the row has a new value that is the mean or the sum of `rows`."""
        above, own = self.values[rows], self.values[position]
        total, count = np.nansum(above, axis=0), np.isfinite(above).sum(axis=0)
        room = self._rounding[position] + 1e-9 * np.abs(own)
        is_mean = np.abs(own - total / np.maximum(count, 1)) < room
        is_sum = np.abs(own - total) < room
        # A count of two or three may be any trial's number.
        is_new = ~(above == own).any(axis=0) & (count > 2)
        return int(((is_mean | is_sum) & is_new).sum())
