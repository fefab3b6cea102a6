"""One range for sigma among the rivals that were given none.

A saturated floor depends on the design columns and on who is pooled, so it would favour some.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels.estimation._fit import Fit
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._kernel import Kernel
from mdlmodels.selection._rivals import whole_subjects

COMMON_FLOOR = (
    "All rows whose floor for sigma was not given share one, {:.6g}: it is the lowest noise that "
    "any of them shows. For a floor that does not depend on the data, give steps= or sigma=."
)


def saturated_floors(kernels: Iterable[Kernel], subject: Array | None) -> list[float]:
    """Those of the parts that were given no floor, and of each subject; zero for none."""
    problems = {own for kernel in kernels for own in kernel.parts.values()}
    problems = {own for own in problems if own.family.has_estimated_floor}
    if subject is not None:
        subjects = pd.Series(subject).groupby(subject).indices.values()
        problems |= {own.take(rows) for own in problems for rows in subjects}
    return [sigma.lower for own in problems if (sigma := own.family.estimated_sigma)]


def with_common_sigma(
    rivals: Mapping[Any, Kernel], fits: Iterable[Fit] = ()
) -> tuple[dict[Any, Kernel], list[str]]:
    """The rivals, with default ranges that hold all the estimates of `fits`; and a note on that."""
    unfloored = [kernel for kernel in rivals.values() if saturated_floors([kernel], None)]
    subject = whole_subjects(rivals) if len(unfloored) > 1 else None
    floors = [floor for floor in saturated_floors(unfloored, subject) if floor > 0]
    fits = list(fits)
    estimates = [
        sigma for fit in fits if saturated_floors([fit.kernel], None) for sigma in fit.sigmas
    ]
    lowest = min([*floors, *estimates]) if floors else np.inf
    highest = max((sigma for fit in fits for sigma in fit.sigmas), default=0)
    shared = {name: kernel.covering(lowest, highest) for name, kernel in rivals.items()}
    has_moved = len(unfloored) > 1 and not np.allclose(
        saturated_floors(unfloored, None), lowest, atol=0
    )
    return shared, [COMMON_FLOOR.format(lowest)] if floors and has_moved else []
