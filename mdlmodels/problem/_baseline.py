"""The baseline of completeness as a problem of its own, for a family that has no closed form."""

from collections.abc import Mapping
from typing import Any, ClassVar

from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._restrictions import RESTRICTIONS
from mdlmodels.problem._definition import Definition
from mdlmodels.problem._geometry import for_complexity
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._theory import Theory


class Baseline:
    """A theory without hooks: the family predicts the same `share` of every outcome range."""

    logged_parameters = ordered = ()
    lottery_columns: ClassVar[Mapping[str, Any]] = {}


def baseline_of(problem: Problem) -> Problem | None:
    problem = for_complexity(problem)
    if (family := problem.family.baseline()) is None:
        return None
    theory = Theory(
        Baseline(),
        Definition("baseline"),
        (Parameter("share", 0, 1),),
        family,
        dict.fromkeys(RESTRICTIONS),
        lambda *_: None,
    )
    return Problem(theory, problem.sample, family, theory.space({}, family.searched_parameters))
