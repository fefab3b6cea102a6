"""A formula's expression in new rows, with the meaning that it has in the fitted ones.

In ``age - age.mean()`` the mean is that of the fitted rows. So the expression is read from the
inside out, and each part that looks across rows is *pinned*: a statistic becomes a constant, and a
column such as ``age.rank()`` is looked up among the fitted rows.
"""

import ast
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api import types

from mdlmodels._errors import DataWarning, warn
from mdlmodels.data._syntax import column_of, names_in, tree_of
from mdlmodels.numerics._arrays import Array

Inputs = dict[str, pd.Series]
#: These bind names of their own, so their parts cannot be evaluated alone.
_SCOPES = ast.Lambda, ast.ListComp, ast.GeneratorExp, ast.DictComp, ast.SetComp
_ROUNDING = 1e-9


class Expression(ast.NodeTransformer):
    """`fitted` has the columns that `code` uses. center() and its like learn from rows `known`."""

    def __init__(
        self, code: str, namespace: Mapping[str, Any], fitted: Inputs, known: Array
    ) -> None:
        self._code, self._namespace = code, dict(namespace)
        self._fitted, self._known = dict(fitted), known

    def in_fitted_rows(self) -> Any:
        return self._run(self._code, self._fitted)

    def in_new_rows(self, new: Inputs, count: int) -> tuple[Any, Array]:
        """The values, and the rows for which the fitted ones define none."""
        self._new, self._is_undefined = dict(new), np.zeros(count, dtype=bool)
        is_forgotten = not len(self._known)  # early files kept no rows for such terms
        if is_forgotten:
            self._fitted, self._known = dict(new), np.ones(count, dtype=bool)
        tree = tree_of(self._code)
        written, pinned = ast.unparse(tree), ast.unparse(self.visit(tree))
        if self._is_undefined.any() or (is_forgotten and pinned != written):
            doubt = (
                "the saved file lacks the fitted ones, so it may mean something else in these"
                if is_forgotten
                else f"the fitted ones leave it open in {self._is_undefined.sum():,}, which get NaN"
            )
            warn(
                f"The term {self._code} looks across rows, and {doubt}. Compute it as a column "
                "of the data.",
                DataWarning,
            )
        return self._run(pinned, self._new), self._is_undefined

    @np.errstate(all="ignore")
    def _run(self, code: str, inputs: Inputs) -> Any:
        factor, state = patsy.EvalFactor(code), dict[str, Any]()
        scope = patsy.EvalEnvironment([self._namespace])
        for number in range(factor.memorize_passes_needed(state, scope)):
            factor.memorize_chunk(state, number, _take(self._fitted, self._known))
            factor.memorize_finish(state, number)
        return factor.eval(state, inputs)

    def visit(self, node: ast.AST) -> Any:
        if not isinstance(node, _SCOPES):
            self.generic_visit(node)
        if not isinstance(node, ast.Call | ast.Attribute | ast.Subscript | ast.ListComp):
            return node
        code = ast.unparse(node)
        if column_of(code) or not self._fitted.keys() & names_in(code):
            return node
        try:
            value = self._run(code, self._fitted)
        except patsy.PatsyError:  # a branch that the whole expression never takes
            return node
        if not (np.isscalar(value) or hasattr(value, "__array__") or type(value) in (list, tuple)):
            return node
        name = f"_pinned{len(self._namespace) + len(self._fitted)}"
        if np.isscalar(value) or np.shape(value)[:1] != self._known.shape:
            self._namespace[name] = value
        elif self._looks_across_rows(code):
            self._fitted[name] = column = _column(value)
            self._new[name] = self._extended(node, column)
        else:
            return node
        return ast.Name(name)

    def _looks_across_rows(self, code: str) -> bool:
        """Whether two sets of rows get other values together than apart."""
        halves = [_take(self._fitted, slice(start, None, 2)) for start in (0, 1)]
        for parts in (halves, [self._new, self._fitted]):
            joined = {n: pd.concat([p[n] for p in parts], ignore_index=True) for n in self._new}
            together = self._run(code, joined)
            try:
                apart = [np.asarray(self._run(code, part)) for part in parts]
            except patsy.PatsyError:
                return True
            if not _is_same(np.asarray(together), np.concatenate(apart)):
                return True
        return False

    def _extended(self, node: ast.AST, column: pd.Series) -> pd.Series:
        """The fitted `column` of a call, in the new rows."""
        for codes in self._keys(node):
            fitted, new = (
                pd.DataFrame({code: _column(self._run(code, rows)) for code in codes})
                for rows in (self._fitted, self._new)
            )
            if fitted.equals(new):
                return column
            if (line := _on_line(fitted, column, new)) is not None:
                return line
            table = fitted.assign(_value=column).drop_duplicates()
            if not table.duplicated(codes).any():
                found = new.merge(table, "left", indicator=True)
                self._is_undefined |= (found["_merge"] != "both").to_numpy()
                return found["_value"].where(~self._is_undefined, column.iloc[0])
        self._is_undefined[:] = True
        return _column(column.iloc[np.zeros(len(self._is_undefined), dtype=int)])

    def _keys(self, node: ast.AST) -> list[list[str]]:
        """What may decide a call's value in a row: its groups, its argument, or all its columns."""

        def columns(part: ast.AST) -> list[str]:
            used = names_in(ast.unparse(part))
            return [f"Q({name!r})" for name in self._fitted if name in used]

        keys = []
        match node:
            case ast.Call(func=ast.Attribute(ast.Call(ast.Attribute(attr="groupby"), [groups]))):
                keys = [columns(groups)]
            case ast.Call(args=[argument, *_]) if columns(argument) == columns(node):
                keys = [[ast.unparse(argument)]]
        return [*filter(None, keys), columns(node)]


def _take(inputs: Inputs, rows: Any) -> Inputs:
    return {name: _column(column.iloc[rows]) for name, column in inputs.items()}


def _column(values: Any) -> pd.Series:
    return pd.Series(values).reset_index(drop=True)


def _is_same(first: Array, second: Array) -> bool:
    with suppress(TypeError):  # text is compared exactly
        size = np.abs(first[np.isfinite(first)]).max(initial=0)
        return np.allclose(first, second, rtol=0, atol=_ROUNDING * size, equal_nan=True)
    return pd.DataFrame(first).equals(pd.DataFrame(second))


def _on_line(fitted: pd.DataFrame, column: pd.Series, new: pd.DataFrame) -> pd.Series | None:
    """A function that only shifts and scales its argument, as a z-score does, goes on doing so."""
    x, y = fitted.iloc[:, 0], column
    is_numeric = types.is_float_dtype(x) and types.is_float_dtype(y)
    if fitted.shape[1] > 1 or not is_numeric or x.nunique() < 3 or y.nunique() < 3:
        return None
    slope = x.cov(y) / x.var()
    if not _is_same(y.to_numpy(), (y.mean() + slope * (x - x.mean())).to_numpy()):
        return None
    return y.mean() + slope * (new.iloc[:, 0] - x.mean())
