"""Formulas: patsy's syntax and expressions, with one plain column for each term."""

import ast
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from pandas.api import types

from mdlmodels._errors import DataError, DataWarning, warn
from mdlmodels.data._across_rows import Expression
from mdlmodels.data._coding import dummy_coded
from mdlmodels.data._columns import is_blank, pick, rows_error, to_numbers, unknown_column
from mdlmodels.data._intervals import interval_cells
from mdlmodels.data._lotteries import lottery_columns, read_lottery
from mdlmodels.data._syntax import (
    INTERCEPT,
    column_of,
    compound,
    has_intercept,
    is_builtin,
    names_in,
    split,
    tree_of,
    with_dots_quoted,
)
from mdlmodels.numerics._arrays import Array

_HANDLES_MISSING = {
    *("fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num", "fmax", "fmin"),
    *("isna", "isnull", "notna", "notnull", "isnan", "isfinite"),
}


@dataclass(frozen=True)
class Formula:
    text: str
    outcome: str | None
    terms: tuple[str, ...]
    #: The caller's functions, modules and constants that the expressions use.
    namespace: Mapping[str, Any]
    #: The data's columns that the formula uses.
    columns: tuple[str, ...]
    #: Whether the terms get patsy's ordinary coding, with dummies and interactions.
    is_coded: bool = False
    #: Whether a lottery fills three design columns, or one.
    fills_three: bool = False

    @classmethod
    def parse(
        cls, text: str, data: pd.DataFrame, scope: Mapping[str, Any], is_coded: bool = False
    ) -> "Formula":
        text = with_dots_quoted(text, data.columns, scope)
        outcome, terms = split(text, is_coded)
        codes: list[str] = []
        for code in filter(None, (outcome, *terms)):
            if (found := compound(code)) and not cls._is_callers(code, found[0], data, scope):
                codes += found[1]
            elif code != INTERCEPT or code in data.columns:
                codes.append(code)
        return cls(text, outcome, terms, *_resolve(codes, data, scope), is_coded)

    @classmethod
    def _is_callers(
        cls, code: str, name: str, data: pd.DataFrame, scope: Mapping[str, Any]
    ) -> bool:
        """Whether the caller's own function of that name makes this term a column of numbers."""
        if not callable(scope.get(name)):
            return False
        try:
            own = cls("", None, (code,), *_resolve([code], data, scope))
            to_numbers(own.evaluate(code, data, data), code)
        except DataError:
            return False
        return True

    def _arguments(
        self, code: str, name: str, data: pd.DataFrame, training: pd.DataFrame
    ) -> list[pd.Series] | None:
        """The values of the arguments, if this is the library's term `name`."""
        if (found := compound(code)) is None or found[0] in self.namespace:
            return None
        if found[0] != name:
            raise DataError(
                f"{code} stands on the wrong side of the formula. Write it as in "
                '"interval(low, high) ~ lottery(p1, x1, p2, x2)".'
            )
        return [self.evaluate(inner, data, training, infinite=True) for inner in found[1]]

    def evaluate_outcome(self, data: pd.DataFrame) -> pd.Series | None:
        if self.outcome is None:
            return None
        if (ends := self._arguments(self.outcome, "interval", data, data)) is not None:
            return interval_cells(self.outcome, ends)
        return self.evaluate(self.outcome, data, data)

    def evaluate(
        self, code: str, data: pd.DataFrame, training: pd.DataFrame, infinite: bool = False
    ) -> pd.Series:
        """One term's values in `data`. What looks across rows does so in `training`."""
        if code == INTERCEPT and code not in self.columns:
            return pd.Series(1.0, index=data.index, name=code)
        if name := column_of(code):
            return pick(data, name)
        used = [name for name in names_in(code) if name in self.columns]
        inputs, gaps = _inputs(code, used, data, infinite), _gaps(code, used, data)
        fitted = inputs if data is training else _inputs(code, used, training, infinite)
        expression = Expression(code, self.namespace, fitted, ~_gaps(code, used, training))
        try:
            if data is training:
                result = expression.in_fitted_rows()
            else:
                result, is_undefined = expression.in_new_rows(inputs, len(data))
                gaps |= is_undefined
        except Exception as error:
            for name in used:  # text in a column is the likeliest cause, and names itself
                to_numbers(pick(data, name), name)
            cause = str(error.__cause__ or error).splitlines()[0].rstrip(".")
            raise DataError(f"The formula's term {code} cannot be evaluated: {cause}.") from error
        if np.shape(result) != (len(data),) and (np.ndim(result) or used or not _is_literal(code)):
            raise DataError(
                f"The formula's term {code} does not give one number for each row. There is no "
                "dummy coding: write each column as a term, for example I(group == 'a')."
            )
        values = pd.Series(getattr(result, "array", result), index=data.index, name=code)
        blanks = np.any([is_blank(pick(data, name)) for name in used], axis=0)
        if (undefined := is_blank(values) & ~blanks & ~gaps).any():
            fix = "the expression is undefined here. Correct the data or the formula."
            raise rows_error(code, values, data.index, undefined, fix)
        # A comparison with a missing value comes out False, but is just as unknown.
        if gaps.any():
            return (values.astype("boolean") if types.is_bool_dtype(values.dtype) else values).mask(
                gaps
            )
        return values

    def evaluate_terms(self, data: pd.DataFrame, training: pd.DataFrame) -> pd.DataFrame:
        """The design columns and then their parts."""
        if self.is_coded:
            # An intercept moves no choice, so each factor has a reference level in any case.
            return self._coded(data, training, with_intercept=True)
        columns: list[tuple[Any, Any]] = []
        parts = dict[str, Array]()
        for term in self.terms:
            if (arguments := self._arguments(term, "lottery", data, training)) is None:
                column = self.evaluate(term, data, training)
                columns.append((column.name, column.array))
                continue
            lottery, remark = read_lottery(term, arguments)
            main, own = lottery_columns(term, lottery, self.fills_three)
            columns += main.items()
            parts |= own
            if remark:
                warn(remark, DataWarning)
        columns += parts.items()
        frame = pd.DataFrame({i: values for i, (_, values) in enumerate(columns)}, data.index)
        return frame.set_axis([label for label, _ in columns], axis=1)

    def evaluate_covariates(self, data: pd.DataFrame, training: pd.DataFrame) -> pd.DataFrame:
        return self._coded(data, training, has_intercept(self.text))

    def _coded(
        self, data: pd.DataFrame, training: pd.DataFrame, with_intercept: bool
    ) -> pd.DataFrame:
        used = [name for name in self.columns if any(name in names_in(c) for c in self.terms)]

        def complete(rows: pd.DataFrame) -> Array:
            gaps = [_gaps(c, [n for n in used if n in names_in(c)], rows) for c in self.terms]
            return ~np.any([np.zeros(len(rows), dtype=bool), *gaps], axis=0)

        def columns(frame: pd.DataFrame, at: Array) -> pd.DataFrame:
            return pd.DataFrame({n: pick(frame, n).array for n in used}, frame.index)[at]

        known, rows = columns(training, complete(training)), complete(data)
        given = known if data is training else columns(data, rows)
        names, values = dummy_coded(self.text, with_intercept, self.namespace, given, known)
        matrix = np.full((len(data), len(names)), np.nan)
        matrix[rows] = values
        return pd.DataFrame(matrix, data.index, names)

    @property
    def learns_from_data(self) -> bool:
        """Whether a term may need the training rows to predict, as a dummy or any call does."""
        codes = [inner for term in self.terms for inner in (compound(term) or ("", [term]))[1]]
        return self.is_coded or any(map(_may_look_across_rows, codes))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"namespace": cloudpickle.dumps(self.namespace)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, namespace=cloudpickle.loads(state["namespace"]))


def _resolve(
    codes: Iterable[str], data: pd.DataFrame, scope: Mapping[str, Any]
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The caller's objects and the data's columns that some expressions use."""
    namespace, columns = {}, []
    for code in codes:
        for name in names_in(code):
            # An absent column must not quietly become a caller's array of that name.
            value = scope.get(name, np if name == "np" else None)
            is_column = isinstance(value, np.ndarray | pd.Series) and value.shape[:1] == (
                len(data),
            )
            if name in data.columns:
                columns.append(name)
            elif column_of(code) is None and value is not None and not is_column:
                namespace[name] = value
            elif f"{name}(" in code and compound(f"{name}()"):
                raise DataError(
                    f"{name}(...) must be a term by itself, and not part of {code}. Put the "
                    f"arithmetic inside it, as in {name}(a / 100, b / 100)."
                )
            elif column_of(code) or not is_builtin(name):
                raise unknown_column(name, data.columns)
    return namespace, tuple(dict.fromkeys(columns))


def _gaps(code: str, used: list[str], data: pd.DataFrame) -> Array:
    """The rows in which an input is missing, unless the expression itself deals with that."""
    words = {getattr(node, key, "") for node in ast.walk(tree_of(code)) for key in ("attr", "id")}
    blanks = [] if words & _HANDLES_MISSING else [is_blank(pick(data, name)) for name in used]
    return np.asarray(np.any([np.zeros(len(data), dtype=bool), *blanks], axis=0))


def _may_look_across_rows(code: str) -> bool:
    nodes = list(ast.walk(tree_of(code)))
    calls = {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)}
    return bool(calls - {"I", "Q"}) or any(
        isinstance(node, ast.Attribute | ast.Subscript) for node in nodes
    )


def _is_literal(code: str) -> bool:
    return set(names_in(code)) <= {"np"}


def _inputs(code: str, used: list[str], data: pd.DataFrame, infinite: bool) -> dict[str, pd.Series]:
    """The columns of an expression, as numbers unless it treats them as text."""
    compares_text = any(
        isinstance(part, ast.Constant) and isinstance(part.value, str)
        for node in ast.walk(tree_of(code))
        if isinstance(node, ast.Compare)
        for part in (node.left, *node.comparators)
    )
    inputs = {}
    for name in used:
        column = pick(data, name).reset_index(drop=True)
        if column.dtype == object and types.infer_dtype(column, skipna=True) == "boolean":
            column = column.astype("boolean")  # ~ on a Python bool would give -1 and -2
        is_number = types.is_numeric_dtype(column.dtype)
        if not types.is_bool_dtype(column.dtype) and (is_number or not compares_text):
            try:
                column = pd.Series(to_numbers(pick(data, name), name, infinite=infinite))
            except DataError:
                if is_number:
                    raise
        inputs[name] = column
    return inputs
