"""A table ready to be shown: its cells, which of them win, and how numbers are rounded."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mdlmodels.storage._names import saved_by_name

#: The p-values below which an estimate gets one, two and three stars.
STAR_LEVELS = (0.1, 0.05, 0.01)


class _Fields:
    def _recipe(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def _restore(self, recipe: dict[str, Any]) -> None:
        vars(self).update(recipe)


@saved_by_name
@dataclass(frozen=True)
class Number(_Fields):
    """An estimate, which may have any size, and so is rounded without being lost."""

    value: float
    pvalue: float = np.nan
    #: A standard error stands in brackets.
    is_error: bool = False

    def text(self, digits: int | None) -> str:
        size = abs(self.value)
        if digits is None:
            digits = 4 + (0 < size < 1e-2)
            is_extreme = 0 < size < 1e-3
        else:
            is_extreme = 0 < size < 0.5 * 10.0**-digits
        if is_extreme or size >= 1e6:
            text = f"{self.value:.{min(digits, 3)}e}"
        else:
            text = format_value(float(self.value), digits)
        return f"({text})" if self.is_error and text else text


class Cell(NamedTuple):
    text: str
    is_number: bool = False
    has_won: bool = False
    stars: int = 0


@saved_by_name
@dataclass(frozen=True)
class Table(_Fields):
    frame: pd.DataFrame
    caption: str = ""
    #: True where a cell is a winner; it may leave out rows and columns.
    winners: pd.DataFrame | None = None
    #: Decimals by column; three elsewhere.
    decimals: Mapping[Any, int] = field(default_factory=dict)
    has_header: bool = True
    #: Positions of the rows above which a line is drawn.
    rules: tuple[int, ...] = ()
    #: Whether the columns' names are the user's, such as models; and the rows', such as subjects.
    has_own_columns: bool = False
    has_own_rows: bool = False
    #: What the user wants in place of names of columns or rows.
    names: Mapping[Any, str] = field(default_factory=dict)
    has_stars: bool = False

    @property
    def label_count(self) -> int:
        return int(self.frame.index.nlevels)

    @property
    def header_keys(self) -> list[Any]:
        return [*self.frame.index.names, *self.frame.columns]

    @property
    def header(self) -> list[str]:
        return [self.name_of(key) for key in self.header_keys]

    def name_of(self, key: Any) -> str:
        if key in self.names:
            return str(self.names[key])
        if isinstance(key, tuple):
            return " ".join(map(self.name_of, key)).strip()
        return "" if key is None else f"{key:.12g}" if isinstance(key, float) else str(key)

    @property
    def label_keys(self) -> list[tuple[Any, ...]]:
        is_nested = isinstance(self.frame.index, pd.MultiIndex)
        return [key if is_nested else (key,) for key in self.frame.index]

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

    def cells(self) -> list[list[Cell]]:
        """Each row's cells, labels first."""
        decimals = [self.decimals.get(column) for column in self.frame.columns]
        return [
            [Cell(self.name_of(key)) for key in keys]
            + [self._cell(*entry) for entry in zip(values, decimals, marks, strict=True)]
            for keys, values, marks in zip(self.label_keys, self.values, self.marks, strict=True)
        ]

    def _cell(self, value: Any, decimals: int | None, has_won: bool) -> Cell:
        if isinstance(value, Number):
            stars = sum(value.pvalue < level for level in STAR_LEVELS) * self.has_stars
            return Cell(value.text(decimals), True, has_won, int(stars))
        text = format_value(value, 3 if decimals is None else decimals)
        return Cell(text, is_number(value), has_won)

    @property
    def aligns_right(self) -> list[bool]:
        numeric = [any(map(is_number, column)) for _, column in self.frame.items()]
        return [False] * self.label_count + numeric


def is_number(value: Any) -> bool:
    return isinstance(value, Real | Number) and not isinstance(value, bool)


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


def estimates(values: pd.Series, pvalues: pd.Series) -> list[Number]:
    return [Number(*pair) for pair in zip(values, pvalues, strict=True)]
