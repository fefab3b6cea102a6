"""The complexity of one problem, by FIA or by the NML."""

from dataclasses import replace
from typing import Any

from mdlmodels._errors import ComplexityError
from mdlmodels.complexity._complexity import Complexity, doubt_of
from mdlmodels.complexity.fia._diagnosis import diagnose
from mdlmodels.complexity.fia._fia import fia
from mdlmodels.complexity.nml._nml import nml
from mdlmodels.estimation._outcomes import outcome_fits
from mdlmodels.problem._covariates import separate_groups
from mdlmodels.problem._geometry import for_complexity
from mdlmodels.problem._problem import Problem


def pooled_complexity(
    problem: Problem, method: str, notes: bool, options: dict[str, Any]
) -> Complexity:
    if problem.family.is_per_subject:
        if method == "fia":
            raise ComplexityError(
                "FIA needs many observations for one set of parameters, and here each subject "
                'gives one. Use method="nml", which is exact.'
            )
        note = "COMP is one subject's: the exact sum over the possible outcomes."
        return Complexity(outcome_fits(problem).maxima.log_sum(), 0.0, "nml", (note,))
    problem.family.check_complexity(len(problem.space.free))
    problem = for_complexity(problem)
    if groups := separate_groups(problem):
        return _sum_of_groups([pooled_complexity(own, method, notes, options) for own in groups])
    if method == "nml":
        return nml(problem, **options)
    result = fia(problem, **options)
    return replace(result, notes=diagnose(problem, result)) if notes else result


def _sum_of_groups(parts: list[Complexity]) -> Complexity:
    notes = [f"Each of {len(parts)} groups has all parameters of its own, so COMP is their sum."]
    notes += dict.fromkeys(f"In one group: {note}" for part in parts for note in part.notes)
    return replace(summed(parts, "In one group"), notes=tuple(notes))


def summed(parts: list[Complexity], where: str) -> Complexity:
    """Of independent parts. `where` introduces the doubt of one."""
    sizes = [part.effective_sample_size for part in parts if part.effective_sample_size]
    doubts = [f"{where}, {doubt}" for doubt in map(doubt_of, parts) if doubt]
    return Complexity(
        value=sum(part.value for part in parts),
        error=sum(part.error for part in parts),
        method=parts[0].method,
        effective_sample_size=min(sizes, default=None),
        _doubt=doubts[0] if doubts else "",
    )
