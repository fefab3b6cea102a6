"""The one entry to the complexity of any kernel: its method, its options and its warnings."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mdlmodels._arguments import as_count, as_number
from mdlmodels._errors import (
    ApproximationWarning,
    ComplexityError,
    DataError,
    MDLError,
    NotApplicableError,
    unknown,
    warn,
)
from mdlmodels.complexity._complexity import METHOD_NAMES, Complexity, doubt_of
from mdlmodels.complexity._mixture import mixture_complexity
from mdlmodels.complexity._pooled import pooled_complexity
from mdlmodels.complexity._rnml import lacks_ranges, needs_rnml, rnml, takes_rnml
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._marginal import Marginal
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._rows import Rows

_OPTIONS = ("tolerance", "seed", "max_draws", "n_jobs", "exact")
#: With fewer draws, not even the error could be estimated.
_FEWEST_DRAWS = 100

#: Each takes a kernel, a method, whether to diagnose the result, and the options.
COMPLEXITY_OF: dict[type[Kernel], Callable[..., Complexity]] = {
    Rows: lambda kernel, *arguments: pooled_complexity(kernel.problem, *arguments),
    Marginal: mixture_complexity,
}


def resolve_method(kernel: Kernel, method: str | None) -> str:
    """For work in which COMP depends on the design alone."""
    if method is None:
        return kernel.family.default_method
    if (method := method_of_fit(kernel, method)) == "rnml":
        raise NotApplicableError(
            'method="rnml" depends on the outcomes, so it is for fits and compare(). Give '
            'from_statsmodels bounds=, and use "fia" or "nml".'
        )
    return method


def method_of_fit(kernel: Kernel, method: str | None) -> str:
    if method is None:
        return "rnml" if needs_rnml(kernel) else kernel.family.default_method
    if not isinstance(method, str) or method.lower() not in METHOD_NAMES:
        raise unknown("method", method, METHOD_NAMES)
    return method.lower()


def methods_of_rivals(rivals: Mapping[Any, Kernel], method: str | None) -> dict[Any, str]:
    """Regressions without ranges share one code. Theories beside them keep their own."""
    methods = {name: method_of_fit(kernel, method) for name, kernel in rivals.items()}
    if "rnml" in methods.values() and any(map(takes_rnml, rivals.values())):
        is_coded = lacks_ranges if method is None else takes_rnml
        return {n: "rnml" if is_coded(k) else resolve_method(k, None) for n, k in rivals.items()}
    return methods


@progress("COMP")
def complexity_of(
    kernel: Kernel, method: str | None, *, notes: bool, quiet: bool = False, **options: Any
) -> Complexity:
    """With `notes`, FIA is diagnosed too. With `quiet`, the caller passes on any doubt."""
    method = method_of_fit(kernel, method)
    for name in options:
        if name not in _OPTIONS:
            raise unknown("option of complexity:", name, _OPTIONS)
    if options.get("tolerance") is None:
        options.pop("tolerance", None)
    elif not as_number(options["tolerance"], "tolerance") > 0:
        raise DataError(f"tolerance must be above zero, not {options['tolerance']!r}.")
    if options.get("max_draws") is not None:
        options["max_draws"] = as_count(options["max_draws"], "max_draws", _FEWEST_DRAWS)
    if method == "rnml":
        return rnml(kernel)
    if lacks_ranges(kernel) and kernel.reference.theory.instance.is_simulated:
        raise ComplexityError(
            f"{METHOD_NAMES[method]} needs ranges for the coefficients of {kernel.name}. Give "
            'from_statsmodels bounds=, or use method="rnml".'
        )
    result = COMPLEXITY_OF[type(kernel)](kernel, method, notes, options)
    if doubt := doubt_of(result):
        result = replace(result, notes=(*result.notes, doubt))
        if not quiet:
            warn(f"{kernel.name}: {doubt}", ApproximationWarning)
    return result


def complexity_or_reason(
    problem: Problem, method: str, options: dict[str, Any]
) -> Complexity | str:
    try:
        return complexity_of(Rows(problem), method, notes=False, quiet=True, **options)
    except MDLError as error:
        return str(error)
