"""Formulas: patsy's syntax and expressions, with one plain column for each term."""

import ast
import builtins
import keyword
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from pandas.api import types
from patsy.parse_formula import parse_formula

from mdlmodels._errors import DataError, unknown
from mdlmodels.data._columns import is_blank, rows_error, to_numbers
from mdlmodels.numerics._arrays import Array

#: The term "1", which only a model without a declared design takes as a column.
INTERCEPT = "Intercept"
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

    @classmethod
    def parse(cls, text: str, data: pd.DataFrame, scope: Mapping[str, Any]) -> "Formula":
        outcome, terms = _split(text)
        namespace, columns = {}, []
        for code in (outcome, *terms):
            if code is None or code == INTERCEPT and code not in data.columns:
                continue
            for name in _names(code):
                # An absent column must not quietly become a caller's array of that name.
                value = scope.get(name, np if name == "np" else None)
                is_column = isinstance(value, np.ndarray | pd.Series) and value.shape[:1] == (
                    len(data),
                )
                is_helper = value is not None and not is_column
                if name in data.columns:
                    columns.append(name)
                elif _column_of(code) is None and is_helper:
                    namespace[name] = value
                elif _column_of(code) or not _is_builtin(name):
                    raise unknown("column", name, data.columns)
        return cls(text, outcome, terms, namespace, tuple(dict.fromkeys(columns)))

    def evaluate(self, code: str, data: pd.DataFrame, training: pd.DataFrame) -> pd.Series:
        """One term's values in `data`. Transforms such as center() learn from `training`."""
        if code == INTERCEPT and code not in self.columns:
            return pd.Series(1.0, index=data.index, name=code)
        if name := _column_of(code):
            return pick(data, name)
        used = [name for name in _names(code) if name in self.columns]
        inputs, gaps = _inputs(code, used, data), _gaps(code, used, data)
        try:
            with np.errstate(all="ignore"):
                factor, state = patsy.EvalFactor(code), {}  # type: ignore[var-annotated]
                scope = patsy.EvalEnvironment([dict(self.namespace)])
                for number in range(factor.memorize_passes_needed(state, scope)):
                    known = training[~_gaps(code, used, training)]
                    factor.memorize_chunk(state, number, _inputs(code, used, known))
                    factor.memorize_finish(state, number)
                result = factor.eval(state, inputs)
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
        if (undefined := is_blank(values) & ~blanks).any():
            fix = "the expression is undefined here. Correct the data or the formula."
            raise rows_error(code, values, data.index, undefined, fix)
        # A comparison with a missing value comes out False, but is just as unknown.
        if gaps.any():
            return (values.astype("boolean") if types.is_bool_dtype(values.dtype) else values).mask(
                gaps
            )
        return values

    def evaluate_terms(self, data: pd.DataFrame, training: pd.DataFrame) -> pd.DataFrame:
        columns = [self.evaluate(term, data, training) for term in self.terms]
        frame = pd.DataFrame({i: c.array for i, c in enumerate(columns)}, index=data.index)
        return frame.set_axis([column.name for column in columns], axis=1)

    @property
    def learns_from_data(self) -> bool:
        """Whether a term such as center(x) needs the training rows to predict."""
        scope = patsy.EvalEnvironment([dict(self.namespace)])
        return any(patsy.EvalFactor(code).memorize_passes_needed({}, scope) for code in self.terms)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"namespace": cloudpickle.dumps(self.namespace)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, namespace=cloudpickle.loads(state["namespace"]))


def column_names(text: str) -> list[str]:
    """The names in a formula that can only be columns, where no caller has variables."""
    outcome, terms = _split(text)
    return list(
        dict.fromkeys(
            name
            for code in (outcome, *terms)
            if code not in (None, INTERCEPT)
            for name in _names(str(code))
            if _column_of(str(code)) or not (name == "np" or _is_builtin(name))
        )
    )


def _is_builtin(name: str) -> bool:
    return hasattr(patsy.builtins, name) or hasattr(builtins, name)


def pick(data: pd.DataFrame, name: Any) -> pd.Series:
    """The one column of that name."""
    if name not in data.columns:
        raise unknown("column", name, data.columns)
    if isinstance(data[name], pd.DataFrame):
        raise DataError(f"The data have several columns named {name!r}. Rename all but one.")
    return data[name]


def _split(text: str) -> tuple[str | None, tuple[str, ...]]:
    if not isinstance(text, str) or "~" not in text:
        raise DataError(f'A formula looks like "outcome ~ column + column", not {text!r}.')
    try:
        *left, right = parse_formula(text).args
    except (patsy.PatsyError, SyntaxError) as error:
        cause = str(error).splitlines()[0]
        raise DataError(
            f"The formula {text!r} cannot be read ({cause}). Quote unusual column names, "
            'as in Q("delay (days)").'
        ) from None
    outcomes = _terms(left[0]) if left else []
    if len(outcomes) > 1:
        raise DataError(f"The formula {text!r} has several outcomes. Keep one, or use I(...).")
    return (outcomes[0] if outcomes else None), tuple(_terms(right))


def _terms(node: Any) -> list[str]:
    """The terms in order. patsy's own reading would merge repeated ones."""
    if node.type == "PYTHON_EXPR":
        return [node.token.extra]
    if node.type in ("ONE", "ZERO"):
        return [INTERCEPT] if node.type == "ONE" else []
    if node.type == "+":
        return [term for part in node.args for term in _terms(part)]
    if node.type == "-" and node.args[-1].type == "ONE":
        return [term for part in node.args[:-1] for term in _terms(part) if term != INTERCEPT]
    code = node.origin.relevant_code()
    raise DataError(
        f"The formula's terms are joined by + alone, so {code!r} has no meaning. "
        f"For arithmetic write I({code.replace(':', ' * ')})."
    )


def _tree(code: str) -> ast.expr:
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        words = [word for word in code.replace("(", " ").split() if keyword.iskeyword(word)]
        raise DataError(
            f"The formula's term {code!r} is not a Python expression. Quote an unusual column "
            f'name, as in Q("{words[0] if words else code}").'
        ) from None


def _quoted(node: ast.AST) -> str | None:
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def _column_of(code: str) -> str | None:
    """The column's name, if the term is nothing but a column."""
    tree = _tree(code)
    return code if isinstance(tree, ast.Name) else _quoted(tree)


def _names(code: str) -> list[str]:
    if name := _column_of(code):
        return [name]
    nodes = list(ast.walk(_tree(code)))
    called = {id(n.func) for n in nodes if isinstance(n, ast.Call)}
    # Comprehensions and lambdas bind names of their own.
    own = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    own |= {n.arg for n in nodes if isinstance(n, ast.arg)}
    plain = (n for n in nodes if isinstance(n, ast.Name) and n.id not in own)
    names = [n.id for n in plain if not (id(n) in called and hasattr(patsy.builtins, n.id))]
    return names + [name for node in nodes if (name := _quoted(node))]


def _gaps(code: str, used: list[str], data: pd.DataFrame) -> Array:
    """The rows in which an input is missing, unless the expression itself deals with that."""
    words = {getattr(node, key, "") for node in ast.walk(_tree(code)) for key in ("attr", "id")}
    blanks = [] if words & _HANDLES_MISSING else [is_blank(pick(data, name)) for name in used]
    return np.asarray(np.any([np.zeros(len(data), dtype=bool), *blanks], axis=0))


def _is_literal(code: str) -> bool:
    return not _names(code)


def _inputs(code: str, used: list[str], data: pd.DataFrame) -> dict[str, pd.Series]:
    """The columns of an expression, as numbers unless it treats them as text."""
    compares_text = any(
        isinstance(part, ast.Constant) and isinstance(part.value, str)
        for node in ast.walk(_tree(code))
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
                column = pd.Series(to_numbers(pick(data, name), name))
            except DataError:
                if is_number:
                    raise
        inputs[name] = column
    return inputs
