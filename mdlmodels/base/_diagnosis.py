"""Signs that Rissanen's approximation misleads.

FIA counts a model's volume and misses its boundary. To first order each face adds half of what
it would count as a model of its own, so the faces' volumes show how much is missing.
"""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import logsumexp

from mdlmodels.base._complexity import Complexity, cached, structural_fia
from mdlmodels.numerics._volume import face_volumes

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel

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


def diagnose(model: "MDLModel", fia: Complexity) -> tuple[str, ...]:
    """Nothing where FIA is sound."""
    engine, k = model._engine, len(model._space.free)
    faces, noise = {}, model._noise_complexity
    if k:
        volumes = cached(
            ("faces", engine.fingerprint), partial(face_volumes, engine.surface, engine.survey)
        )
        values = structural_fia(model, volumes, k - 1) + noise(k - 1, model.nobs)
        faces = {
            f"{engine.domain.names[axis]} = {engine.domain.limit_text(axis, side)}": values[
                side, axis
            ]
            for side, axis in np.ndindex(2, k)
            if np.isfinite(values[side, axis])
        }
    for parameter in model._noise_parameters():
        for end in (parameter.lower, parameter.upper):
            with np.errstate(all="ignore"):
                held = fia.value - noise(k, model.nobs) - k * np.log(end)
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
            f"{stable_size(model.nobs, excess, 1):,} observations on. {REMEDY}"
        )
    return tuple(notes)
