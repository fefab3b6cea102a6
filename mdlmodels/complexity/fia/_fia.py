"""Rissanen's approximation, from the Fisher volume."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mdlmodels._errors import ComplexityError, InfiniteComplexityError, listing
from mdlmodels.complexity._complexity import Complexity
from mdlmodels.complexity.fia._regularity import check_poles
from mdlmodels.complexity.fia._twins import find_twins
from mdlmodels.complexity.fia._volume import LARGE_ERROR, Volume, fisher_volume
from mdlmodels.problem._geometry import (
    domain_of,
    outline_of,
    rough_axes_of,
    shared_complexity,
    surface_of,
)
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._roughness import rough_axes

#: The error that FIA aims for, in nats: the paper's tables have two decimals.
TOLERANCE = 2e-3


def volume_of(
    problem: Problem, tolerance: float = TOLERANCE, max_draws: int | None = None
) -> Volume:
    key = "volume", tolerance, max_draws
    return shared_complexity(problem, key, partial(_checked_volume, problem, tolerance, max_draws))


def _checked_volume(problem: Problem, tolerance: float, budget: int | None) -> Volume:
    param_map, doubts = surface_of(problem).param_map, []
    check_poles(problem, rough_axes_of(problem))
    jumping = listing(param_map.names[r.axis] for r in rough_axes_of(problem) if r.kind == "jump")
    try:
        volume = fisher_volume(
            surface_of(problem), domain_of(problem), tolerance=tolerance, budget=budget
        )
    except ComplexityError as error:
        if not jumping or isinstance(error, InfiniteComplexityError):
            raise
        raise ComplexityError(
            f"FIA is undefined: the predictions jump with {jumping}, so there is no Fisher "
            'information. Use method="nml".'
        ) from None
    if jumping:
        doubts.append(f'the predictions jump with {jumping}, which only method="nml" can count')
    if volume.typical is not None:
        if not surface_of(
            problem
        ).metric.saturates:  # the volume leads to a pole that the first look missed
            through = np.clip(volume.typical[len(volume.typical) // 2], -9, 9)
            check_poles(
                problem,
                rough_axes(param_map, outline_of(problem), domain_of(problem).box, through),
            )
        if twins := find_twins(problem, volume.typical):
            first, second = map(param_map.describe, twins)
            doubts.append(
                f"({first}) and ({second}) give the same predictions, which FIA counts twice; rule "
                'one out with ordered= or bounds=, or use method="nml"'
            )
    return replace(volume, doubts=(*volume.doubts, *doubts), typical=None)


def fia_from_volume(problem: Problem, log_volume: Any, k: int, nobs: float) -> Any:
    """From the volume of k dimensions of the problem's surface."""
    structural = log_volume + k / 2 * np.log(problem.counts.mean() / (2 * np.pi))
    return structural + problem.family.noise_complexity(k, nobs)


def fia(
    problem: Problem, tolerance: float = TOLERANCE, max_draws: int | None = None, **_: Any
) -> Complexity:
    volume = volume_of(problem, tolerance, max_draws)
    value = float(
        fia_from_volume(problem, volume.log, len(problem.space.free), problem.sample.nobs)
    )
    if not np.isfinite(value):
        raise ComplexityError("The complexity is not finite. Check the parameters' ranges.")
    doubt = ""
    if volume.doubts:
        doubt = (
            f"COMP = {value:.3f} may be off by more than its error of {volume.error:.2g}: "
            f"{'; '.join(volume.doubts)}. Narrower bounds may help."
        )
    elif volume.error > max(LARGE_ERROR, tolerance):
        doubt = (
            f"COMP = {value:.2f} has a large numerical error, {volume.error:.2g}. Narrower "
            'bounds make the integral easier, and so may method="nml".'
        )
    return Complexity(value, volume.error, "fia", _doubt=doubt)
