"""Text cells as numbers. A decimal mark is read from the evidence, never guessed."""

import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError
from mdlmodels.io._grid import Exact, by_distinct

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", ".", "<na>"}
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_CODES = (
    "EUR|USD|GBP|CHF|JPY|CNY|RMB|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|KRW|ZAR|ECU|MU"
    r"|[Ee]uros?|[Dd]ollars?|[Kk]r\.?|S?Fr\.?|Rs\.?|zł|Kč|Ft|元|円"
)
#: A whole number within this factor of 1,120 makes "1.120" beside it look like thousands.
_NEAR = 20


def _number_pattern(mark: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{re.escape(thousands)}|{_SPACES})\d{{3}})+"
    mark = re.escape(mark)
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:{mark}\d*)?|{mark}\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_OTHER = {".": ",", ",": "."}


@cache
def _with_unit() -> re.Pattern[str]:
    """A number with a currency or a percent sign on either side, as "-$5", "($5)" or "5,- €"."""
    symbols = (c for c in map(chr, range(0x10000)) if unicodedata.category(c) == "Sc")
    unit = rf"(?:[A-Z]{{0,2}}[{re.escape(''.join(symbols))}]|{_CODES}|[%％])"
    return re.compile(
        rf"(?P<open>\()?(?P<sign>[+-]?)\s*(?P<before>{unit})?\s*(?P<digits>[+-]?[\d.,][\d.,\s'’]*?)"
        rf"(?:[.,][-–]+)?\s*(?P<after>{unit})?(?(open)\))"
    )


@dataclass(frozen=True, slots=True)
class Numeral:
    text: str
    #: Without its unit; and the decimal marks under which that is a number.
    digits: str
    unit: str
    marks: str

    @classmethod
    def of(cls, cell: str) -> "Numeral | None":
        if isinstance(cell, Exact):
            return cls(cell, cell, "", "")
        digits, unit = cell.replace("\u2212", "-"), ""
        marks = "".join(mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(digits))
        if not marks and len(cell) < 60 and (found := _with_unit().fullmatch(digits)):
            unit = (found["before"] or found["after"] or "").replace("％", "%")
            digits = ("-" if found["open"] else found["sign"]) + found["digits"]
            marks = "".join(
                m for m, pattern in _PATTERNS.items() if unit and pattern.fullmatch(digits)
            )
        return cls(cell, digits, sys.intern(unit), marks) if marks else None

    @property
    def is_ambiguous(self) -> bool:
        return len(self.marks) == 2 and ("." in self.digits or "," in self.digits)

    def plain(self, mark: str) -> str:
        """As Python writes it, without the unit."""
        if not self.marks:
            return self.digits
        return re.sub(rf"{_SPACES}|[{_OTHER[mark]}]", "", self.digits).replace(",", ".")

    def value(self, mark: str) -> float:
        plain = self.plain(mark)
        if self.unit == "%":  # 7 / 100 is not the double nearest to 0.07
            return float(f"{plain}e-2")
        return int(plain) if len(plain) < 19 and plain.lstrip("+-").isdigit() else float(plain)


def numerals_of(column: pd.Series) -> dict[str, Numeral]:
    return {cell: found for cell in column.unique() if (found := Numeral.of(cell))}


def is_numeric(column: pd.Series, numerals: Mapping[str, Numeral]) -> bool:
    """Whether most of its cells that are not missing are numbers."""
    counts = column.value_counts()
    counts = counts[[cell.casefold() not in MISSING for cell in counts.index]]
    return bool(2 * counts[counts.index.isin(numerals.keys())].sum() >= counts.sum() > 0)


def evident_marks(numerals: Iterable[Numeral]) -> dict[str, str]:
    """For each decimal mark, a cell that can be read with it alone."""
    return {one.marks: one.text for one in numerals if len(one.marks) == 1}


@dataclass(frozen=True)
class Convention:
    """What is known of a file's decimal mark."""

    given: str | None
    separator: str | None
    #: The marks that some cell of the file shows.
    evident: frozenset[str]

    def mark_of(self, column: pd.Series, numerals: list[Numeral]) -> tuple[str, list[str]]:
        own = evident_marks(numerals)
        if self.given:
            return self.given, []
        if len(own) > 1:
            raise DataError(
                f"Column {column.name!r} mixes decimal marks, as in {own['.']!r} and {own[',']!r}. "
                "Use one."
            )
        if own or not (open_ := [one for one in numerals if one.is_ambiguous]):
            return next(iter(own), "."), []
        sign, example = "." if "." in open_[0].digits else ",", open_[0]
        if not (mark := self._settled(sign, open_, numerals)):
            raise DataError(
                f"Column {column.name!r}, row {column.index[column == example.text][0]}: "
                f"{example.text!r} may have decimals or thousands. Say which is "
                'the decimal mark: decimal="." for a point, or decimal="," for a comma.'
            )
        note = f"Column {column.name!r} has numbers such as {example.text}, read as "
        is_usual = mark == sign == "." and self.separator == ","
        return mark, [] if is_usual else [f"{note}{example.value(mark):.12g}."]

    def _settled(self, sign: str, open_: list[Numeral], numerals: list[Numeral]) -> str | None:
        """The mark of a column in which every `sign` has three digits behind it."""
        if any(sign not in one.digits for one in open_):
            return None
        if self.evident == {_OTHER[sign]}:
            return _OTHER[sign]
        others = [one for one in numerals if not one.is_ambiguous]
        whole = [abs(value) for one in others if (value := float(one.plain(sign))) % 1 == 0]
        is_round = [one.digits.endswith("0") for one in open_]
        if whole and max(whole) < 1000:  # a larger one would have had its thousands marked
            least = min(abs(float(one.plain(_OTHER[sign]))) for one in open_)
            # What writes "7" for 7.000 would write "1.12" for 1.120.
            if (any(is_round) and max(whole) > 0) or max(whole) * _NEAR > least:
                return _OTHER[sign] if open_[0].unit not in ("", "%") else None
        if self.evident:
            return sign if self.evident == {sign} else None
        # With commas between fields, a point is a decimal point; with tabs, unless all are round.
        is_plain = self.separator == "," or (self.separator != ";" and not all(is_round))
        return "." if sign == "." and is_plain else None


def as_numbers(
    column: pd.Series, numerals: Mapping[str, Numeral], convention: Convention
) -> tuple[pd.Series, list[str]]:
    """Numbers, booleans and missing values where a cell is one; other text stays. Also notes."""
    name, found = column.name, list(numerals.values())
    mark, notes = convention.mark_of(column, found)
    units = {one.unit: one.text for one in found if one.unit or one.digits.strip("0.,")}
    if len(units.keys() - {""}) > 1 or ("%" in units and "" in units):
        first, second, *_ = (units[unit] for unit in sorted(units, reverse=True))
        raise DataError(f"Column {name!r} mixes units, as in {first!r} and {second!r}. Use one.")
    for unit in filter(None, units):
        done = (
            "are percentages, and were divided by 100"
            if unit == "%"
            else f"were read without the {unit}"
        )
        notes.append(f"Column {name!r} has numbers such as {units[unit]}, which {done}.")

    def value(cell: str) -> Any:
        if (numeral := numerals.get(cell)) and (mark in numeral.marks or not numeral.marks):
            return numeral.value(mark)
        if numeral or (numerals and re.fullmatch(r"[+-]?[\d.]*\d[\d.]*", cell)):
            raise DataError(
                f"Column {name!r}, row {column.index[column == cell][0]}: {cell!r} is not a number "
                f"with the decimal mark {mark!r}. Correct it, or give decimal=."
            )
        lowered = cell.casefold()
        return np.nan if lowered in MISSING else {"true": True, "false": False}.get(lowered, cell)

    values = by_distinct(column, value)
    # As an array of strings, one long text in many rows would be copied into each.
    has_text = any(isinstance(cell, str) for cell in values.unique())
    return values if has_text else values.infer_objects(), notes
