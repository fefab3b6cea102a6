"""A column of text as numbers. The evidence is the column itself and the file's separator."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError
from mdlmodels.data._doubts import TWO_READINGS

#: Among numbers, these have no other reading.
MISSING = {"", ".", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None"}
_MISSING_WORDS = {word.casefold() for word in MISSING}
_TRUTHS = {"true": True, "false": False}
_OTHER = {".": ",", ",": "."}
_SPACES = " \u00a0\u202f\u2009'\u2019"
_CODES = (
    "EUR|USD|GBP|CHF|JPY|CNY|RMB|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|KRW|ZAR|ECU|MU"
    r"|[Ee]uros?|[Dd]ollars?|[Kk]r\.?|S?Fr\.?|Rs\.?|zł|Kč|Ft|元|円"
)
_SIGNS = "[A-Z]{0,2}[$¢-¥฿\u20a0-\u20c0＄￠￡￥￦]|%"
#: As "-$5", "($5)" or "5,- €". Letters in front need a space, since "MU1" is a label.
_WITH_UNIT = re.compile(
    rf"(?P<open>\()?(?P<sign>[+-]?)\s*(?P<before>{_SIGNS}|(?:{_CODES})(?=\s))?\s*"
    rf"(?P<digits>[+-]?[\d.,][\d.,{_SPACES}]{{0,40}}?)(?:[.,][-–]+)?\s*"
    rf"(?P<after>{_SIGNS}|{_CODES})?(?(open)\))"
)
#: By decimal mark.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(([1-9]\d{{0,2}}([{other}{_SPACES}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?|[+-]?[Ii]nf"
    )
    for mark, other in _OTHER.items()
}
_THREE_PLACES = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
#: A line that is a code and no quantity: "007", or an IP address.
_CODE = re.compile(r"\n(0\d+|\d+(\.\d+){3})\n")
#: The answer to "tick all that apply".
_TICKS = re.compile(r"[1-9]\d?(,[1-9]\d?)*|0(,\d)*")
#: A whole number within this factor of 1,120 makes "1.120" beside it look like thousands.
_NEAR = 20


def is_number(cell: Any) -> bool:
    digits = _split(str(cell).strip())[0]
    return any(pattern.fullmatch(digits) for pattern in _NUMBER.values())


def holds_numbers(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) > len(cells)


def _split(cell: str) -> tuple[str, str]:
    """The number and its unit."""
    cell = cell.replace("\u2212", "-")
    found = _WITH_UNIT.fullmatch(cell)
    if found and (unit := found["before"] or found["after"]):
        return ("-" if found["open"] else found["sign"]) + found["digits"], unit
    return cell, ""


def _as_text(cell: Any) -> str:
    """A workbook's own number is written with no decimal mark, so that it is evidence of none."""
    if not isinstance(cell, float):
        return str(cell).strip()
    digits, _, exponent = f"{cell:.17e}".partition("e")
    return f"{digits.replace('.', '')}e{int(exponent) - 17}"


def _parsed(cells: Any) -> Any:
    """Numbers as Python writes them. Whole ones keep all their digits, or raise."""
    cells = np.asarray(cells, dtype=object)
    try:
        return cells.astype(np.int64)
    except ValueError:
        return cells.astype(float)


def _spread(values: pd.Series, codes: Any) -> pd.Series:
    """The value at each position in `codes`. A missing one, -1, must not round long ids."""
    if values.dtype.kind == "i" and codes.min() < 0 and values.abs().max() > 2**53:
        values = values.astype("Int64")
    return values.reindex(codes)


@dataclass(frozen=True)
class NumberReader:
    notes: list[str]
    separator: str | None = None
    decimal: str | None = None

    def read(self, column: pd.Series, *, is_needed: bool = False) -> pd.Series:
        """Numbers or booleans if every cell is one, and otherwise the column as it is."""
        try:
            codes, cells = pd.factorize(column)
            values = self._values(column, cells, is_needed)
        except (TypeError, OverflowError):  # lists, or ids too long for any number
            return column
        except DataError as error:
            if is_needed:
                raise
            self.notes.append(f"{error} It was left as text.".replace(", row", " in row", 1))
            return column
        if values is None:
            return column
        return _spread(pd.Series(values, name=column.name), codes).set_axis(column.index)

    def _values(self, column: pd.Series, cells: Any, is_needed: bool) -> Any:
        """One for each distinct cell, or None if they are not numbers."""
        cells = [*map(_as_text, cells)]
        text = "\n".join(["", *cells, ""])
        if _CODE.search(text) and not (is_needed and any(map(_THREE_PLACES.fullmatch, cells))):
            return None
        if not re.search(r"\d", text):
            truths = [_TRUTHS.get(cell.lower(), cell) for cell in cells]
            is_boolean = {*truths} - MISSING and {*truths} <= {True, False, *MISSING}
            return [np.nan if one in MISSING else one for one in truths] if is_boolean else None
        words = MISSING.intersection(cells)
        odd = {cell for cell in cells if is_needed and cell.lower() in _MISSING_WORDS} - words
        words |= odd
        known = [cell for cell in cells if cell not in words]
        if "," in text and not self.decimal and all(map(_TICKS.fullmatch, known)):
            is_merged = {f"{cell}0" for cell in known if "," in cell}.intersection(known)
            # Each is a reason to see decimals, and it takes both to merge "1,1" with "1,10".
            if is_needed + (self.separator == ";") <= bool(is_merged) or re.search(",.*,", text):
                return None
        values = self._plain(known)
        values = self._repaired(column, known, is_needed) if values is None else values
        if values is None or not words:
            return values
        if odd:
            self.notes.append(f"Column {column.name!r} has {min(odd)!r}, read as missing.")
        is_known = np.array([cell not in words for cell in cells])
        return _spread(pd.Series(values), is_known.cumsum() * is_known - 1).array

    def _plain(self, cells: Any) -> Any:
        """The quick way, for numbers that have a decimal mark at most, and one reading."""
        text = "".join(cells)
        mark = "," if "," in text else "."
        marked = (cell for cell in cells if mark in cell)
        is_usual = mark == "." and self.separator == "," and not self.decimal
        is_open = mark in text and not is_usual and all(map(_THREE_PLACES.fullmatch, marked))
        if not (is_open or "_" in text or _OTHER[mark] in text):
            with suppress(ValueError):
                return _parsed(cells if mark == "." else [c.replace(",", ".") for c in cells])
        return None

    def _repaired(self, column: pd.Series, cells: Any, is_needed: bool) -> Any:
        sample = cells[:1000]
        if not holds_numbers(sample):
            return None
        if word := next((cell for cell in cells if not is_number(cell)), None):
            if is_needed and any("," in cell or _split(cell)[1] for cell in sample):
                raise _refusal(column, word, "is not a number. Correct it, or make it empty.")
            return None
        parts = {cell: _split(cell) for cell in cells}
        units = {unit: cell for cell, (digits, unit) in parts.items() if digits.strip("0.,")}
        if len(units.keys() - {""}) > 1 or {"%", ""} <= units.keys():
            first, second, *_ = units.values()
            raise _refusal(column, second, f"beside {first!r} mixes units. Use one.")
        unit = max(units, default="")
        mark = self._mark(column, {cell: digits for cell, (digits, _) in parts.items()}, unit)
        if unit:
            done = "divided by 100" if unit == "%" else f"read without the {unit}"
            self.notes.append(f"Column {column.name!r} has numbers such as {units[unit]}, {done}.")
        table = str.maketrans(mark, ".", _SPACES + _OTHER[mark])
        exponent = "e-2" * (unit == "%")  # 7 / 100 is not the double nearest to 0.07
        return _parsed([digits.translate(table) + exponent for digits, _ in parts.values()])

    def _mark(self, column: pd.Series, digits: dict[str, str], unit: str) -> str:
        """The column's decimal mark, from the `digits` of each cell."""
        shown = {
            mark: cell
            for cell, number in digits.items()
            for mark, other in _OTHER.items()
            if not _NUMBER[other].fullmatch(number)
        }
        if len(shown) > 1:
            raise _refusal(column, shown["."], f"beside {shown[',']!r} mixes decimal marks.")
        open_ = {cell: number for cell, number in digits.items() if _THREE_PLACES.fullmatch(number)}
        if shown or self.decimal or not open_:
            return next(iter(shown), self.decimal or ".")
        cell, example = next(iter(open_.items()))
        sign, is_money = example[-4], unit not in ("", "%")
        if sign == "." and self.separator == "," and not is_money:
            return sign
        whole = max((int(n) for n in digits.values() if n.isdecimal()), default=0)
        least = min(int(re.sub(r"\D", "", number)) for number in open_.values())
        is_round = [number.endswith("0") for number in open_.values()]
        # What writes "7" for 7.000 would write "1.12" for 1.120, and 1500 would have its mark.
        as_thousands = 0 < whole < 1000 and (any(is_round) or whole * _NEAR > least)
        is_unusual = is_money or (sign == "," and self.separator != ";")
        if as_thousands and (is_money or sign == self.separator):
            mark = _OTHER[sign]
        elif as_thousands or (whole < 1000 and is_unusual) or (not whole and all(is_round)):
            mark = ""
        else:
            mark = sign
        if not mark or any(sign not in number for number in open_.values()):
            raise _refusal(
                column,
                cell,
                f"{TWO_READINGS}. Say which is the decimal mark: "
                'decimal="." for a point, or decimal="," for a comma.',
            )
        value = example.replace(sign, "." * (mark == sign))
        self.notes.append(f"Column {column.name!r} has numbers such as {cell}, read as {value}.")
        return mark


def _refusal(column: pd.Series, cell: str, problem: str) -> DataError:
    row = (column.map(_as_text, na_action="ignore") == cell).idxmax()
    return DataError(f"Column {column.name!r}, row {row}: {cell!r} {problem}")
