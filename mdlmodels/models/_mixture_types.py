"""Which models can be the types of one mixture."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mdlmodels._arguments import as_count
from mdlmodels._errors import DataError, DataWarning, NotApplicableError, listing, warn
from mdlmodels.data._columns import row_codes
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._marginal import Marginal
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._rows import Rows
from mdlmodels.results._measures import model_of, require_same_coding


def read_types(types: Any, n_types: Any) -> dict[str, Any]:
    if not isinstance(types, Mapping):
        if n_types is None or isinstance(types, list | tuple):
            raise DataError("types must be a dict of models by name, or one model with n_types=.")
        return dict.fromkeys(
            map(str, range(1, as_count(n_types, "n_types", 1) + 1)), model_of(types, "types")
        )
    if n_types not in (None, len(types)) or len({str(name) for name in types}) < max(len(types), 1):
        raise DataError("A dict of types needs a distinct name for each, and no n_types.")
    return {str(name): model_of(model, f"The type {name}") for name, model in types.items()}


def type_problems(kernels: Mapping[str, Kernel]) -> dict[str, Problem]:
    for name, kernel in kernels.items():
        if not isinstance(kernel, Rows) or kernel.family.is_per_subject:
            raise NotApplicableError(
                f"{name} already lets subjects differ, so it cannot be a type."
            )
    return {name: kernel.reference for name, kernel in kernels.items()}


def check_types(problems: Mapping[str, Problem], shared: Sequence[str], subjects: int) -> None:
    require_same_coding(problems)
    if len({(p.likelihood.is_continuous) for p in problems.values()} - {None}) > 1:
        raise DataError(
            "Some types give densities and others probabilities, which cannot be mixed."
        )
    if len({tuple(p.family.alternatives or ()) for p in problems.values()}) > 1:
        raise DataError("The types have different alternatives. Give all the same, in one order.")
    if len(problems) > subjects:
        raise DataError(
            f"There are more types, {len(problems)}, than subjects, {subjects}. Use fewer types, "
            "or check by=."
        )
    for parameter in shared:
        ranges = {}
        for name, problem in problems.items():
            own = {p.name: p for p in problem.space.estimated}
            if parameter not in own:
                raise DataError(
                    f"The type {name} has no free parameter {parameter!r} to share. It has: "
                    f"{listing(own) or 'none'}."
                )
            if any(
                larger == parameter and smaller not in shared
                for smaller, larger in problem.space.order
            ):
                raise DataError(
                    f"In {name}, {parameter} is ordered above a parameter that is not shared. "
                    "Share both."
                )
            is_estimated = parameter == "sigma" and problem.family.has_estimated_floor
            ranges[name] = (
                f"[{0 if is_estimated else own[parameter].lower:.12g}, {own[parameter].upper:.12g}]"
            )
        if len(set(ranges.values())) > 1:
            found = listing(f"{ends} in {name}" for name, ends in ranges.items())
            raise DataError(
                f"The shared {parameter} has different bounds: {found}. Give all the same bounds=."
            )


def check_identified(kernel: Marginal) -> None:
    sample, classes = kernel.sample, kernel.reference.likelihood.classes
    if (
        len(kernel.types) < 2
        or kernel.reference.likelihood.is_continuous
        or np.bincount(kernel.subject_of_row, sample.weights).max() > 1
    ):
        return
    points = row_codes(
        [each.sample.design.point_of_row for each in kernel.types.values()], len(sample)
    )[1]
    if classes and len(kernel.space.free) > (classes - 1) * len(points):
        raise DataError(
            "With one observation for each subject, this mixture is unidentified: it has "
            f"{len(kernel.space.free)} parameters, and the data show only "
            f"{(classes - 1) * len(points)} "
            "frequencies. Check by=, or use subjects who choose several times."
        )
    warn(
        "With one observation for each subject, only the functional form tells the types apart, "
        "and the mixture may be unidentified. Check by=.",
        DataWarning,
    )
