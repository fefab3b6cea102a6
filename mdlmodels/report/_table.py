"""A table ready to be shown: its cells, which of them win, and how numbers are rounded."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    caption: str = ""
    #: True where a cell is a winner; it may leave out rows and columns.
    winners: pd.DataFrame | None = None
    #: Decimals by column; three elsewhere.
    decimals: Mapping[str, int] = field(default_factory=dict)
    has_header: bool = True
    #: Positions of the rows above which a line is drawn.
    rules: tuple[int, ...] = ()

    @property
    def label_count(self) -> int:
        return int(self.frame.index.nlevels)

    @property
    def header(self) -> list[str]:
        labels = ["" if name is None else str(name) for name in self.frame.index.names]
        return labels + [_joined(column) for column in self.frame.columns]

    @property
    def labels(self) -> list[list[str]]:
        is_nested = isinstance(self.frame.index, pd.MultiIndex)
        return [
            [_label(part) for part in (key if is_nested else [key])] for key in self.frame.index
        ]

    @property
    def marks(self) -> list[list[bool]]:
        if self.winners is None:
            return np.zeros(self.frame.shape, dtype=bool).tolist()
        marks = (
            self.winners
            if self.winners.index.equals(self.frame.index)
            else self.winners.reindex(self.frame.index, fill_value=False)
        )
        marks = marks.reindex(columns=self.frame.columns, fill_value=False)
        return marks.to_numpy(dtype=bool).tolist()

    @property
    def values(self) -> list[list[Any]]:
        return self.frame.astype(object).to_numpy().tolist()

    def cells(self) -> list[list[tuple[str, bool, bool]]]:
        """Each row's cells, labels first, as (text, is a number, is a winner)."""
        decimals = [self.decimals.get(_last(column), 3) for column in self.frame.columns]
        return [
            [(label, False, False) for label in labels]
            + [
                (format_value(value, places), is_number(value), mark)
                for value, places, mark in zip(values, decimals, marks, strict=True)
            ]
            for labels, values, marks in zip(self.labels, self.values, self.marks, strict=True)
        ]

    @property
    def aligns_right(self) -> list[bool]:
        numeric = [any(map(is_number, column)) for _, column in self.frame.items()]
        return [False] * self.label_count + numeric


class Rounded(str):
    """A number that is already text, such as a standard error in brackets."""

    __slots__ = ()


def is_number(value: Any) -> bool:
    return isinstance(value, Real | Rounded) and not isinstance(value, bool)


def format_value(value: Any, decimals: int = 3) -> str:
    """A cell's text. A missing value is blank, and an extreme one has an exponent."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or value != value:
        return ""
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if abs(number) >= 1e9:
        return f"{number:.3e}"
    return f"{round(number, decimals) + 0.0:.{decimals}f}"


def significant(value: float, digits: int = 4) -> Rounded:
    """An estimate, which may have any size, rounded without being lost."""
    if value == 0 or 1e-3 <= abs(value) < 1e6 or np.isnan(value):
        return Rounded(format_value(value, digits + int(0 < abs(value) < 1e-2)))
    return Rounded(f"{value:.{digits - 1}e}")


def _label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _joined(column: Any) -> str:
    return " ".join(map(_label, column)).strip() if isinstance(column, tuple) else _label(column)


def _last(column: Any) -> Any:
    return column[-1] if isinstance(column, tuple) else column
