"""Whether one model contains another, as their predictions show."""

import numpy as np
from scipy.special import entr

from mdlmodels.data._columns import row_codes
from mdlmodels.estimation.search._ends import Fits
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.numerics._arrays import Array, take_rows
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._rows import Rows

#: At about so many of its parameter values must a submodel's predictions be reproduced.
_TRIED = 12


def can_tell(large: Kernel, small: Kernel) -> bool:
    if not (isinstance(large, Rows) and isinstance(small, Rows)):
        return False
    source, target = small.problem.likelihood, large.problem.likelihood
    is_alike = source.pools_rows and target.pools_rows and source.classes == target.classes
    return is_alike and len(large.sample) == len(small.sample)


def reproduced_at(larger: Kernel, smaller: Kernel, theta: Array | None = None) -> Fits | None:
    """Where `large` has the predictions of `small` at `theta`, or at points spread over it.

    None if it lacks some of them, or if that cannot be told.
    """
    if not can_tell(larger, smaller):
        return None
    large, small = larger.reference, smaller.reference
    search, source = fitter_of(small, thorough=False), small.likelihood
    net = search.starting_points[:: max(1, len(search.starting_points) // _TRIED)]
    values = search.param_map.values(net) if theta is None else small.param_map.values_at(theta)
    # One row for each pair of the models' design points.
    points = [problem.sample.design.point_of_row for problem in (large, small)]
    rows = row_codes(points, len(large.sample))[1]
    with np.errstate(all="ignore"):
        expected = source.expectation(values, take_rows(small.row_columns, rows))
        expected = expected[np.isfinite(expected).reshape(len(expected), -1).all(axis=1)]
        if not len(expected):
            return None
        if source.classes:
            outcome, row = np.indices(expected.shape[1:]).reshape(2, -1)
            outcomes, weights = (
                np.tile(outcome, (len(expected), 1)),
                expected.reshape(len(expected), -1),
            )
            data, lowest = (
                large.batches.at_points(points[0][rows][row], outcomes, weights),
                entr(weights).sum(axis=1),
            )
        else:
            data, lowest = large.batches.at_points(points[0][rows], expected), np.zeros(1)
        batch, search = data, fitter_of(large, thorough=theta is not None)
        fits = search.fit(batch)
        losses = search.losses(fits.x, np.arange(len(batch)), batch)
    return fits if (losses - lowest < 1e-5 * len(rows)).all() else None
