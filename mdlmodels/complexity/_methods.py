"""The choice of a method, and its options."""

from dataclasses import replace
from typing import Any

from mdlmodels._arguments import as_count, as_number
from mdlmodels._errors import (
    ApproximationWarning,
    ComplexityError,
    DataError,
    MDLError,
    unknown,
    warn,
)
from mdlmodels.complexity._complexity import METHOD_NAMES, Complexity, doubt_of
from mdlmodels.complexity.fia._diagnosis import diagnose
from mdlmodels.complexity.fia._fia import fia
from mdlmodels.complexity.nml._nml import nml
from mdlmodels.estimation._outcomes import outcome_fits
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._covariates import separate_groups
from mdlmodels.problem._geometry import for_complexity
from mdlmodels.problem._problem import Problem


def resolve_method(problem: Problem, method: str | None) -> str:
    if method is None:
        return problem.family.default_method
    if not isinstance(method, str) or method.lower() not in METHOD_NAMES:
        raise unknown("method", method, METHOD_NAMES)
    return method.lower()


@progress("COMP")
def complexity_of(
    problem: Problem, method: str | None, *, notes: bool, quiet: bool = False, **options: Any
) -> Complexity:
    """With `notes`, FIA is diagnosed too. With `quiet`, the caller passes on any doubt."""
    method = resolve_method(problem, method)
    for name in options:
        if name not in (known := ("tolerance", "seed", "max_draws", "n_jobs", "exact")):
            raise unknown("option of complexity:", name, known)
    if options.get("tolerance") is None:
        options.pop("tolerance", None)
    elif not as_number(options["tolerance"], "tolerance") > 0:
        raise DataError(f"tolerance must be above zero, not {options['tolerance']!r}.")
    if options.get("max_draws") is not None:
        options["max_draws"] = as_count(options["max_draws"], "max_draws", 100)
    result = _computed(problem, method, notes, options)
    if doubt := doubt_of(result):
        result = replace(result, notes=(*result.notes, doubt))
        if not quiet:
            warn(f"{problem.theory.name}: {doubt}", ApproximationWarning)
    return result


def _computed(problem: Problem, method: str, notes: bool, options: dict[str, Any]) -> Complexity:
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
        return _summed([_computed(group, method, notes, options) for group in groups])
    if method == "nml":
        return nml(problem, **options)
    result = fia(problem, **options)
    return replace(result, notes=diagnose(problem, result)) if notes else result


def _summed(parts: list[Complexity]) -> Complexity:
    notes = [f"Each of {len(parts)} groups has all parameters of its own, so COMP is their sum."]
    notes += [f"In one group: {note}" for note in dict.fromkeys(n for p in parts for n in p.notes)]
    sizes = [part.effective_sample_size for part in parts if part.effective_sample_size]
    return Complexity(
        sum(part.value for part in parts),
        sum(part.error for part in parts),
        parts[0].method,
        tuple(notes),
        min(sizes, default=None),
        next((f"In one group, {doubt}" for part in parts if (doubt := doubt_of(part))), ""),
    )


def complexity_or_reason(
    problem: Problem, method: str, options: dict[str, Any]
) -> Complexity | str:
    try:
        return complexity_of(problem, method, notes=False, quiet=True, **options)
    except MDLError as error:
        return str(error)
