"""Signs that Rissanen's approximation misleads.

FIA counts a model's volume and misses its boundary. To first order each face adds half of what
it would count as a model of its own, so the faces' volumes show how much is missing.
"""

import numpy as np
from scipy.special import logsumexp

from mdlmodels.complexity._complexity import Complexity
from mdlmodels.complexity.fia._faces import face_volumes
from mdlmodels.complexity.fia._fia import fia_from_volume
from mdlmodels.problem._geometry import domain_of, for_complexity, shared_complexity, surface_of
from mdlmodels.problem._problem import Problem

#: A boundary worth more nats than this can change a ranking.
_NOTABLE = 0.5
#: The faces' volumes are only rough.
_FACE_ERROR = 0.05
REMEDY = 'Use method="nml".'


def stable_size(nobs: int, excess: float, extra_parameters: int) -> int:
    """N' of Heck, Moshagen and Erdfelder (2014).

    It is the sample size from which a model's FIA exceeds that of one with fewer parameters,
    which at `nobs` is higher by `excess`.
    """
    return int(np.ceil(nobs * np.exp(min(2 * excess / extra_parameters, 600))))


def diagnose(problem: Problem, fia: Complexity) -> tuple[str, ...]:
    """Nothing where FIA is sound."""
    problem = for_complexity(problem)
    k, nobs, faces = len(problem.space.free), problem.sample.nobs, {}
    if k:
        # A face of this log volume would be as complex as the model.
        equal = round(fia.value - fia_from_volume(problem, 0.0, k - 1, nobs))
        volumes = shared_complexity(
            problem,
            ("faces", equal),
            lambda: face_volumes(surface_of(problem), domain_of(problem), equal),
        )
        values = fia_from_volume(problem, volumes, k - 1, nobs)
        for side, axis in np.argwhere(np.isfinite(values)).tolist():
            face = f"{problem.space.names[axis]} = {problem.param_map.limit_text(axis, side)}"
            faces[face] = values[side, axis]
    for parameter in problem.space.noise:
        for end in (parameter.lower, parameter.upper):
            with np.errstate(all="ignore"):
                held = fia.value - problem.family.noise_complexity(k, nobs) - k * np.log(end)
            faces[f"{parameter.name} = {end:.3g}"] = held
    if not faces:
        return ()
    notes = []
    missing = float(np.logaddexp(0, logsumexp(list(faces.values())) - np.log(2) - fia.value))
    if missing > _NOTABLE:
        notes.append(
            f"FIA is unreliable here: it leaves out the model's boundary, which is worth roughly "
            f"{missing:.1f} nats beside its {fia.value:.2f}. {REMEDY}"
        )
    name = max(faces, key=faces.__getitem__)
    if (excess := faces[name] - fia.value) > _FACE_ERROR + fia.error:
        notes.append(
            f"FIA makes the model simpler than its own submodel {name} ({fia.value:.2f} against "
            f"about {faces[name]:.1f}), which is impossible. The order is right from about N' = "
            f"{stable_size(nobs, excess, 1):,} observations on. {REMEDY}"
        )
    return tuple(notes)
