"""Signs that Rissanen's approximation misleads.

FIA counts a model's volume and misses its boundary. A *face* is the submodel in which one parameter
is at an end of its range. To first order each face adds half of what it would count as a model of
its own, as in Steiner's formula, so FIA falls short by about

    log(1 + sum over the faces of exp(FIA(face) - FIA) / 2).
"""

import numpy as np
from scipy.special import logsumexp

from mdlmodels.complexity._complexity import Complexity
from mdlmodels.complexity.fia._blocks import Block, linear_blocks, simplex_volume
from mdlmodels.complexity.fia._element import VolumeElement, element_of
from mdlmodels.complexity.fia._fia import block_volume, fia_from_volume
from mdlmodels.numerics._arrays import Array, sobol
from mdlmodels.problem._geometry import for_complexity, shared_complexity
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._thinning import Thinning

#: A boundary worth more nats than this can change a ranking.
_NOTABLE = 0.5
#: The faces' volumes are only rough.
_FACE_ERROR = 0.05
#: A design with twice as many rows is thinned to so many, which a rough volume does not feel.
_ROWS = 128
#: The points of a first look at a face, which dismisses most faces.
_GLANCE = 128
#: So few can fall short of a log volume by about so much.
_SHORTFALL = 2.5
#: The points of a second look.
_SECOND_LOOK = 1024
#: It is left out where a prediction costs so many times the usual.
_COSTLY = 5
REMEDY = 'Use method="nml".'


def stable_size(nobs: int, excess: float, extra_parameters: int) -> int:
    """N' of Heck, Moshagen and Erdfelder (2014): nobs * exp(2 * excess / extra_parameters).

    It is the sample size from which a model's FIA exceeds that of one with fewer parameters,
    which at `nobs` is higher by `excess`.
    """
    exponent = min(2 * excess / extra_parameters, 600)  # short of overflow
    return int(np.ceil(nobs * np.exp(exponent)))


def diagnose(problem: Problem, fia: Complexity) -> tuple[str, ...]:
    """Notes on a boundary that matters, and on a face that outweighs the model; often none."""
    faces = _face_complexities(for_complexity(problem), fia.value)
    if not faces:
        return ()
    notes = []
    boundary = logsumexp([*faces.values()], b=0.5)
    missing = np.logaddexp(0, boundary - fia.value)
    if missing > _NOTABLE:
        notes.append(
            f"FIA is unreliable here: it leaves out the model's boundary, which is worth roughly "
            f"{missing:.1f} nats beside its {fia.value:.2f}. {REMEDY}"
        )
    name = max(faces, key=faces.__getitem__)
    excess = faces[name] - fia.value
    if excess > _FACE_ERROR + fia.error:
        notes.append(
            f"FIA makes the model simpler than its own submodel {name} ({fia.value:.2f} against "
            f"about {faces[name]:.1f}), which is impossible. The order is right from about N' = "
            f"{stable_size(problem.sample.nobs, excess, 1):,} observations on. {REMEDY}"
        )
    return tuple(notes)


def _face_complexities(problem: Problem, fia: float) -> dict[str, float]:
    """Each face's FIA, under a name such as "beta = 1"."""
    param_map = problem.param_map
    k = param_map.size
    nobs = problem.sample.nobs
    faces = {}
    shares = shared_complexity(problem, "blocks' faces", lambda: _face_shares(problem))
    for (block, face), share in shares.items():
        if np.isfinite(value := fia + fia_from_volume(problem, share, -1, nobs)):
            faces[f"at limit {face} of block {block}"] = value
    if k and not shares:
        # A face of this log volume would be as complex as the model.
        notable = round(fia - fia_from_volume(problem, 0.0, k - 1, nobs))
        volumes = shared_complexity(
            problem, ("faces", notable), lambda: _face_volumes(element_of(problem), notable)
        )
        values = fia_from_volume(problem, volumes, k - 1, nobs)
        for side, axis in np.argwhere(np.isfinite(values)):
            name = f"{param_map.names[axis]} = {param_map.limit_text(axis, side)}"
            faces[name] = values[side, axis]
    if problem.space.noise and (sigma := problem.family.estimated_sigma):
        # A fixed sigma divides each of the k tangents.
        at_one = fia - problem.family.noise_complexity(k, nobs)
        for end in sigma.lower, sigma.upper:
            with np.errstate(all="ignore"):
                faces[f"{sigma.name} = {end:.3g}"] = at_one - k * np.log(end)
    return faces


def _face_shares(problem: Problem) -> dict[tuple[int, int], float]:
    """By block and face, its log volume less the block's. Only for blocks that may be recoded."""

    def shares(block: Block) -> Array:
        k = len(block.slopes)
        whole = block_volume(block, _FACE_ERROR, _SECOND_LOOK).log
        if block.closed_form() is not None:  # each face lacks one alternative
            return np.full(k + 1, simplex_volume(k - 1, block.counts[0]) - whole)
        notable = whole + fia_from_volume(problem, 0.0, 1, problem.sample.nobs)
        return _face_volumes(block.element(), notable).ravel() - whole

    if np.isfinite(problem.space.bounds).any():
        return {}
    return {
        (number, face): share
        for number, block in enumerate(linear_blocks(problem), 1)
        for face, share in enumerate(shares(block), 1)
    }


def _face_volumes(element: VolumeElement, notable: float) -> Array:
    """Rough log volumes by side and axis, shape (2, k). Those far below `notable` get a glance."""
    k = len(element.axes)
    logs = np.zeros((2, k))
    if k == 1:  # a face is a single distribution
        return logs
    surface = element.surface
    if len(surface.counts) > 2 * _ROWS:
        surface = Thinning(surface).fixed(_ROWS)
    for (side, axis), end in np.ndenumerate(element.domain.box):
        face = VolumeElement(surface, element.domain, {axis: end})
        volume = face.density(sobol(k - 1, _GLANCE)).mean()
        if not np.log(volume) < notable - _SHORTFALL:
            if k <= 3 and not surface.metric.is_local:
                volume = face.integrate(tolerance=0.2, budget=2 * _SECOND_LOOK).value
            elif surface.metric.cost < _COSTLY:
                volume = face.density(sobol(k - 1, _SECOND_LOOK)).mean()
        logs[side, axis] = np.log(abs(volume))
    return logs
