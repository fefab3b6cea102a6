"""A theory's analytic derivatives, checked."""

import numpy as np

from mdlmodels._errors import MDLError
from mdlmodels.families._hooks import Hook, as_rows, result_shape
from mdlmodels.families._likelihood import Prediction
from mdlmodels.families.normal._likelihood import Slopes
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._differences import Stencil


def checked_derivatives(
    hook: Hook, mean: Prediction, names: list[str], values: Values, columns: Columns
) -> Slopes:
    """The analytic derivatives, if they agree with finite differences."""

    def derivatives(values: Values, columns: Columns) -> dict[str, Array]:
        given, shape = hook(values, columns), result_shape(values, columns)
        if absent := [name for name in names if name not in given]:
            raise MDLError(f"{hook.name} must return a dict with an entry for {absent[0]!r}.")
        return {name: as_rows(given[name], shape, hook.name) for name in names}

    plain = {name: v for name, v in values.items() if name[:4] != "log_" or name in names}
    for name, slope in derivatives(values, columns).items():
        step = 1e-6 * (np.abs(values[name]) + 1e-6)
        stencil = Stencil(values[name], step[None])
        means = [mean(plain | {name: point}, columns) for point in stencil.points]
        (change,) = stencil.first(means)
        allowed = 1e-3 * np.abs(change) + 5e-12 * (1 + np.abs(means[0]))
        if (np.abs(change - step * slope) > allowed).mean() > 0.1:  # a kink may spoil a few
            raise MDLError(
                f"{hook.name} disagrees with the mean's finite differences in {name!r}. "
                "Correct it, or remove the hook."
            )
    return derivatives
