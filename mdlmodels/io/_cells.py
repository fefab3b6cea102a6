"""A file's cells as numbers or labels. A decimal mark is read from the evidence, never guessed."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "<na>"}
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{re.escape(thousands)}|{_SPACES})\d{{3}})+"
    mark = re.escape(mark)
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def _by_distinct(column: pd.Series, convert: Callable[[Any], Any]) -> pd.Series:
    codes, cells = pd.factorize(column)
    converted = np.array([*map(convert, cells.to_numpy()), convert("")], dtype=object)
    return pd.Series(converted[codes], column.index, dtype=object)


class _Exact(str):
    """A workbook's or Stata's number, whose decimal mark is not in doubt."""

    __slots__ = ()


def as_text(column: pd.Series) -> pd.Series:
    """Trimmed text, and "" for an empty cell. A single-precision number keeps its short form."""

    def text(cell: Any) -> str:
        if isinstance(cell, str):
            return cell.strip(" \t\n\u00a0\u202f\u200b\ufeff")
        return _Exact(cell) if isinstance(cell, float | np.floating) else str(cell)

    return _by_distinct(column, text)


def as_labels(column: pd.Series) -> pd.Series:
    """Group labels: numbers if all are, so that they sort as they would in pandas."""
    labels = column.mask(
        column.isin(["", "NA", "#N/A", "NaN", "."]) & _looks_numeric(column) | (column == "")
    )
    numbers = pd.to_numeric(labels, errors="coerce")
    is_same = numbers.count() == labels.count() and numbers.nunique() == labels.nunique()
    return numbers if is_same else labels


def _looks_numeric(column: pd.Series) -> bool:
    return all(
        cell.casefold() in _MISSING or _PATTERNS["."].fullmatch(cell) for cell in column.unique()
    )


def _signed(cell: str) -> str:
    return cell.replace("\u2212", "-")


def _evidence(cells: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, a cell that can be read with it alone; under "?", one with both."""
    found: dict[str, str] = {}
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, _Exact):
            marks = [
                mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_signed(cell))
            ]
            if marks:
                found.setdefault(marks[0] if len(marks) == 1 else "?", cell)
    return found


def as_values(cells: pd.DataFrame, decimal: str | None, separator: str | None) -> pd.DataFrame:
    """Numbers, booleans and missing values where a cell is one. Other text stays."""
    evidence = {name: _evidence(column.unique()) for name, column in cells.items()}
    in_file = {mark for found in evidence.values() for mark in found} - {"?"}
    table = {}
    for name, column in cells.items():
        found = evidence[name]
        marks = {decimal} if decimal else set(found) - {"?"}
        if len(marks) > 1:
            raise DataError(
                f"Column {name!r} mixes decimal marks, as in {found['.']!r} and {found[',']!r}. "
                "Use one."
            )
        if not marks and "?" in found:
            # With commas or tabs between fields, a point is a decimal point.
            is_plain = "." in found["?"] and separator != ";" and "," not in in_file
            marks = {"."} if is_plain else in_file
            if len(marks) != 1:
                line = column.index[column == found["?"]][0]
                raise DataError(
                    f"Column {name!r}, row {line}: {found['?']!r} may have decimals or thousands. "
                    "Give the decimal mark with --decimal . or --decimal ,"
                )
        mark = next(iter(marks), ".")
        table[name] = _by_distinct(column, partial(_value, mark=mark)).infer_objects()
    return pd.DataFrame(table, cells.index)


def _value(cell: str, mark: str) -> Any:
    if isinstance(cell, _Exact):
        return float(cell)
    if cell.casefold() in _MISSING:
        return np.nan
    if cell.casefold() in ("true", "false"):
        return cell.casefold() == "true"
    if _PATTERNS[mark].fullmatch(number := _signed(cell)):
        return float(
            re.sub(rf"{_SPACES}|[{',' if mark == '.' else '.'}]", "", number).replace(",", ".")
        )
    if re.fullmatch(r"[+-]?[\d.]*\d[\d.]*", number):
        raise DataError(
            f"{cell!r} is not a number with the decimal mark {mark!r}. Correct it, or --decimal."
        )
    return cell
