"""McFadden's conditional logit."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdlmodels._errors import DataError
from mdlmodels._types import Data
from mdlmodels.data._columns import rows_error
from mdlmodels.data._intake import as_frame
from mdlmodels.data._parts import AVAILABLE, SITUATION, is_part, is_side
from mdlmodels.data._syntax import column_names
from mdlmodels.models._choice import ChoiceSetModel
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._theory import read_covariates
from mdlmodels.results._measures import problem_of


class ConditionalLogit(ChoiceSetModel):
    """A `ChoiceSetModel` whose utility is linear, with an unbounded coefficient for each column.

    The formula has patsy's ordinary coding, with dummies and interactions, and no intercept.
    The coefficients are named for the columns.

    Parameters
    ----------
    endog, exog, **options
        As for `ChoiceSetModel`.

    Examples
    --------
    >>> trips = pd.DataFrame({"trip": np.repeat(range(4), 2), "mode": ["bus", "car"] * 4})
    >>> trips["chosen"] = [1, 0, 0, 1, 0, 1, 0, 1]
    >>> results = mdl.ConditionalLogit.from_formula("chosen ~ mode", trips, situation="trip").fit()
    >>> np.exp(results.params).round(4).to_dict()
    {'mode[T.car]': 3.0}
    """

    design: Sequence[str] | None = None
    declared_settings = {"coefficients": None}
    dummy_coding = True

    def __init__(
        self, endog: ArrayLike | None, exog: Data | ArrayLike | None = None, **options: Any
    ) -> None:
        options.setdefault("coefficients", _names(exog, options))
        super().__init__(endog, exog, **options)
        _check_variation(problem_of(self))

    def resolve_options(self) -> None:
        """Declare the coefficients."""
        super().resolve_options()
        own = {p.name: p for p in type(self).parameters}
        names = self.get_setting("coefficients")
        self.parameters = tuple(({name: Parameter(name) for name in names} | own).values())

    def utility(self, **given: Array) -> Array:
        """The sum of each column times its coefficient.

        Parameters
        ----------
        **given : ndarray
            The design columns and the coefficients, by name.
        """
        terms = (given[n] * given[f"_x{j}"] for j, n in enumerate(self.get_setting("coefficients")))
        return sum(terms, np.zeros(1))


def _names(exog: Any, options: Mapping[str, Any]) -> list[str]:
    """Those of the columns that no option uses."""
    given = [options.get(name) for name in ("situation", "available", "freq_weights")]
    listed = [g if isinstance(g, list | tuple) else [g] for g in given]
    taken = {name for names in listed for name in names if isinstance(name, str)}
    taken |= {
        n
        for terms in read_covariates(options.get("covariates")).values()
        for n in column_names(f"~ {terms}", True)
    }
    labels = [] if exog is None else list(as_frame(exog).columns)
    if any(map(is_side, labels)):  # a formula has chosen them
        taken = set()
    labels = [label for label in labels if label not in taken and not is_part(label)]
    return [label if isinstance(label, str) else f"x{j + 1}" for j, label in enumerate(labels)]


def _check_variation(problem: Problem) -> None:
    """Only differences within a situation can move a choice."""
    rows, names = problem.sample.as_given, problem.theory.settings["coefficients"]
    is_offered = (rows.columns.get(AVAILABLE, 1) > 0) & (rows.weights > 0)
    situation, independent = rows.columns[SITUATION][is_offered], list[Array]()
    first, owner = np.unique(situation, return_index=True, return_inverse=True)[1:]
    for j, name in enumerate(names):
        if name in problem.space.fixed:
            continue
        column = rows.columns[f"_x{j}"]
        changes = column[is_offered] - column[is_offered][first][owner]
        if not np.abs(changes).max() > 1e-13 * np.abs(column).max():
            fix = (
                "this never varies within a situation, so it cannot explain a choice. Drop it, or "
                'let it act on one alternative, as in I(income * (mode == "car")).'
            )
            raise rows_error(name, column, rows.index, is_offered, fix)
        if name in (*problem.space.tied, *problem.space.tied.values()):
            continue
        rest = changes / np.linalg.norm(changes)
        for earlier in independent * 2:
            rest = rest - (earlier @ rest) * earlier
        if np.linalg.norm(rest) < 1e-10:
            raise DataError(
                f"Within situations, {name!r} is a combination of earlier columns, so it has no "
                f"coefficient of its own. Drop a term, or pass fixed={{{name!r}: 0}}."
            )
        independent.append(rest / np.linalg.norm(rest))
