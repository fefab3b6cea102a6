"""What the engines know of a regression from statsmodels: its indices, its rank and its formula.

An *index* is a linear combination of columns, through which coefficients enter the likelihood.
Most regressions have one. A multinomial logit has one for each alternative but the first.
"""

from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from scipy import linalg

from mdlmodels.data._formula import Formula
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._cache import per_problem
from mdlmodels.problem._problem import Problem

#: With columns of unit length, singular values below this are rounding.
_COLLINEAR = 1e-11


@dataclass(frozen=True)
class Index:
    #: The positions of its estimated coefficients among the parameters, and their columns.
    places: Array
    matrix: Array
    #: What the fixed coefficients add.
    known: Array


def is_regression(problem: Problem) -> bool:
    return "_source" in problem.theory.settings


def has_plain_indices(problem: Problem) -> bool:
    """Whether it is statsmodels' model, but for ranges and fixed values; or a plain Tobit model."""
    return bool(problem.theory.settings.get("_is_plain"))


def has_ranges(problem: Problem) -> bool:
    return bool(problem.theory.settings["bounds"])


@per_problem
def indices_of(problem: Problem) -> list[Index]:
    estimated, fixed = problem.space.estimated_names, problem.space.fixed
    indices = []
    for names, matrix in problem.theory.instance.indices(problem.sample.columns):
        is_free = np.isin(names, estimated)
        places = np.array([estimated.index(name) for name in names if name in estimated], int)
        known = matrix @ [fixed.get(name, 0.0) for name in names]
        indices.append(Index(places, matrix if is_free.all() else matrix[:, is_free], known))
    return indices


def triangle(matrix: Array, weights: Array) -> Array:
    """The square R with RᵀR = XᵀWX, which has X's rank and conditioning in a few rows."""
    width = matrix.shape[1]
    weighted = np.zeros((max(len(matrix), width), width), order="F")
    weighted[: len(matrix)] = matrix * np.sqrt(weights)[:, None]
    return linalg.qr(weighted, overwrite_a=True, mode="raw", check_finite=False)[1][:width]


def directions(root: Array) -> tuple[Array, Array]:
    """As columns: moves of the coefficients that are orthonormal in the index, and idle ones."""
    lengths = np.linalg.norm(root, axis=0)
    lengths[lengths == 0] = 1
    _, values, vectors = np.linalg.svd(root / lengths)
    moves, is_seen = vectors.T / lengths[:, None], values > _COLLINEAR
    return moves[:, is_seen] / values[is_seen], moves[:, ~is_seen]


def spans(matrix: Array, others: Array, weights: Array) -> bool:
    """Whether the columns `others` are linear combinations of those of `matrix`."""
    root, width = triangle(np.column_stack([matrix, others]), weights), matrix.shape[1]
    return directions(root)[0].shape[1] == directions(root[:width, :width])[0].shape[1]


@per_problem
def redundant_count(problem: Problem) -> int:
    """By how many the coefficients exceed the rank of their columns."""
    if not is_regression(problem) or problem.space.tied:
        return 0
    roots = (triangle(index.matrix, problem.sample.weights) for index in indices_of(problem))
    return sum(directions(root)[1].shape[1] for root in roots)


def kept_formula(formula: Formula, frame: pd.DataFrame) -> dict[str, Any]:
    """A formula and the columns that it uses, in values that can be copied and saved."""
    fields = vars(formula) | {"namespace": cloudpickle.dumps(formula.namespace)}
    return {"fields": fields, "training": frame[list(formula.columns)]}


def formula_of(problem: Problem) -> tuple[Formula, pd.DataFrame] | None:
    """The formula that the user wrote, for any model, and the rows from which it learns."""
    if kept := problem.theory.settings.get("_formula"):
        fields = kept["fields"] | {"namespace": cloudpickle.loads(kept["fields"]["namespace"])}
        return Formula(**fields), kept["training"]
    formula, training = problem.sample.formula, problem.sample.training
    return None if formula is None or training is None else (formula, training)
