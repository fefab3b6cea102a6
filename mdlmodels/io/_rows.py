"""Rows that break a table's form: further headers, footnotes and summaries.

`cells` are the columns that were asked for and the file's first, with NaN where a cell is empty.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError
from mdlmodels.io._grid import KEEP_ROWS, Grid, rows_text, text_of
from mdlmodels.io._numbers import MISSING, NumberReader, holds_numbers, is_number

#: So many rows at the top may be headers, and so many at the bottom footers.
_TOP, _BOTTOM = 3, 12
_SUMMARY = re.compile(
    r"\b((grand|sub)?total[es]?|totaal|sums?|means?|averages?|avg|overall|summe|gesamt\w*"
    r"|mittelwerte?|durchschnitt|moyenne|somme|promedio|gemiddelde|итого|среднее)\b|合计|合計|平均",
    re.IGNORECASE,
)
#: These could as well be a subject's initials or name, so they count only beside a summary.
_STATISTIC = re.compile(r"(min|max)(imum)?|n|count|s[de]|st(an)?d.*|var(iance)?|m[eé]dian?", re.I)
#: A subject such as "S1" heads no row of units.
_NUMBERED = re.compile(r"[A-Za-z]+[ _-]?\d+")
_PROSE = re.compile(r": |^\*|^\W{3,}$|(\S+ ){4}")


def without_extra_rows(cells: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    sample = cells.iloc[min(len(cells), _TOP) - 1 : 40]
    numeric = [j for j in cells if holds_numbers(_filled(sample[j]))]
    kinds = {
        "repeating the header": _repeated_headers(cells, grid.header),
        "as part of the header": _further_headers(cells, numeric),
        "as text below the table": _footnotes(cells, numeric),
    }
    for why, rows in kinds.items():
        if rows := [row for row in rows if row in cells.index]:
            grid.notes.append(f"Skipped {rows_text(rows)}, {why}{KEEP_ROWS}")
            cells = cells.drop(rows)
    return cells


def _filled(cells: pd.Series) -> list[str]:
    return [text for text in map(text_of, cells) if text not in MISSING]


def _repeated_headers(cells: pd.DataFrame, header: list[Any]) -> list[int]:
    names = {j: header[j] for j in cells if text_of(header[j]) and not is_number(header[j])}
    for j in reversed(names):
        cells = cells[cells[j].to_numpy() == names[j]]
    return list(cells.index) if len(names) > 1 else []


def _further_headers(cells: pd.DataFrame, numeric: list[int]) -> list[int]:
    """Such rows have words wherever the data have numbers, and none of the data's labels."""
    top, found = cells.iloc[:_TOP], []
    for number, row in top.iterrows():
        if any('"ImportId"' in text for text in _filled(row)):  # Qualtrics ends its header so
            return list(top.loc[:number].index)
    for number, row in top.iterrows():
        words = _filled(row[numeric])
        # One word, however often, beside a subject is that subject's answer.
        is_answer = len({*words}) < 1 + pd.notna(row.iloc[0])
        recurs = (cells.iloc[:200].drop(number) == row).any(axis=None)
        if (
            is_answer
            or recurs
            or _NUMBERED.fullmatch(str(row.iloc[0]))
            or any(map(is_number, words))
        ):
            break
        found.append(number)
    return found


def _footnotes(cells: pd.DataFrame, numeric: list[int]) -> list[int]:
    """Last rows with no number, and with a sentence or a stray text in place of the subject."""
    tail = cells.iloc[-_BOTTOM:]
    with_numbers = [n for n, row in tail.iterrows() if any(map(is_number, _filled(row)))]
    if not with_numbers or cells.shape[1] < 2:
        return []
    end, found = with_numbers[-1], []
    labels = _filled(cells.iloc[:, 0].loc[:end].tail(200))
    for count, (number, row) in enumerate(tail.loc[end + 1 :].iterrows(), 1):
        text = text_of(row.iloc[0])
        is_prose = _PROSE.search(text) and not any(map(_PROSE.search, labels))
        is_stray = number > end + count or cells.columns[0] in numeric or _SUMMARY.search(text)
        if text not in labels and (is_prose or (is_stray and _filled(row) == [text])):
            found.append(number)
    return found


def without_summaries(
    cells: pd.DataFrame, subjects: list[int], grid: Grid, summaries: str
) -> pd.DataFrame:
    """A summary has two signs: means or sums, and a word for that or no subject."""
    for place in subjects:
        labels = cells[place]
        counts = labels.value_counts()
        words = [c for c in counts.index if isinstance(c, str) and _SUMMARY.search(c)]
        last = labels.iloc[-1]
        rows = _matching(cells, place, labels.isin(words), grid, is_named=True)
        if rows and summaries == "refuse":
            raise DataError(
                f"Row {rows[0]} looks like a summary ({labels[rows[0]]!r}), not an observation. "
                'Delete such rows, or give summaries="drop"; if it is data, summaries="keep".'
            )
        if rows := rows or _matching(cells, place, labels.isna(), grid, is_named=False):
            grid.notes.append(
                f'Skipped {rows_text(rows)}, as a summary; summaries="keep" keeps such rows.'
            )
            return cells.drop(rows)
        if (last in words and counts[last] == 1) or (pd.isna(last) and labels.isna().sum() == 1):
            grid.notes.append(
                f"Kept row {cells.index[-1]}, though by its label it may be a summary."
            )
    return cells


def _matching(
    cells: pd.DataFrame, place: int, is_marked: pd.Series, grid: Grid, *, is_named: bool
) -> list[int]:
    """Subtotals if all the marked rows within the table are such, and the closing summaries."""
    if not is_marked.any():
        return []
    labels, marked, end = cells[place], is_marked.to_numpy(), len(cells)
    while end > max(len(cells) - _BOTTOM, 1) and (
        marked[end - 1] or _STATISTIC.fullmatch(text_of(labels.iloc[end - 1]).strip(":."))
    ):
        end -= 1
    reader = NumberReader([], grid.separator)
    others = cells.drop(columns=place).apply(reader.read).infer_objects()
    numbers = others.select_dtypes("number").to_numpy(float, na_value=np.nan)
    data = numbers[:end][~marked[:end]]
    inner = np.flatnonzero(marked[:end]).tolist()
    starts = [0, *(row + 1 for row in inner)]
    has_subtotals = inner and all(
        row - start > 1 and sums_up(numbers[row], numbers[start:row], is_named=is_named)
        for start, row in zip(starts, inner, strict=False)
    )
    closing = labels.iloc[end:]
    is_subject = closing.isin(labels.iloc[:end]).any() or closing.dropna().duplicated().any()
    blocks = [data, numbers[starts[-1] : end]] if has_subtotals else [data] * (not is_subject)
    rows = numbers[end:][marked[end:]]
    if not any(sums_up(row, block, is_named=is_named) for row in rows for block in blocks):
        return []
    return list(cells.index[inner if has_subtotals else []]) + list(closing.index)


def sums_up(row: Any, above: Any, *, is_named: bool = False) -> bool:
    """Whether the numbers in `row` are the rounded means or sums of the columns of `above`.

    If a word names the row, half of them will do. Otherwise all must be, and be new values.
    """
    above, row = above[:, np.isfinite(row)], row[np.isfinite(row)]
    total, count = np.nansum(above, axis=0), np.isfinite(above).sum(axis=0)
    places = np.array([len(f"{value:.12g}".partition(".")[2]) for value in row])
    distance = np.minimum(abs(row - total), abs(row - total / np.maximum(count, 1)))
    is_match = distance < 0.51 * 0.1**places + 1e-11 * abs(row)
    if is_named:
        return bool(2 * is_match.sum() >= len(row) > 0)
    is_new = ~(above == row).any(axis=0) & (count > 2)
    # One whole number lies near the mean too often by chance.
    return bool(is_match.all() and is_new.any() and len(row) + places.sum() > 1)
