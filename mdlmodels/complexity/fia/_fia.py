"""Rissanen's approximation, from the Fisher volume."""

from typing import Any

import numpy as np

from mdlmodels._errors import ComplexityError
from mdlmodels.complexity._complexity import Complexity
from mdlmodels.complexity.fia._volume import LARGE_ERROR, Volume, fisher_volume
from mdlmodels.problem._problem import Problem

#: The error that FIA aims for, in nats: the paper's tables have two decimals.
TOLERANCE = 2e-3


def volume_of(
    problem: Problem, tolerance: float = TOLERANCE, max_draws: int | None = None
) -> Volume:
    def compute() -> Volume:
        return fisher_volume(problem.surface, problem.survey, tolerance=tolerance, budget=max_draws)

    return problem.shared(("volume", tolerance, max_draws), compute)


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
