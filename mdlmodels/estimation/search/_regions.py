"""Starts for groups that each see only a part of a design column's range.

Coordinates and starting points are laid out for the whole design. They are too coarse for a
subject whose stimuli fill a fiftieth of it, and on whose rows most of those points predict the
same. Such groups are first fitted in *regions*, each of which is a problem of its own.
"""

from dataclasses import replace

import numpy as np

from mdlmodels.data._panel import Panel
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._problem import Problem

#: So few groups are too few for an audit, and cost little more to search thoroughly.
_FEW_GROUPS = 8


def regional_starts(problem: Problem, panel: Panel, starts: Array | None) -> Array | None:
    """`starts`, shape (data sets, any, k), and one more if some groups have regions."""
    if panel.group is None or not (problem.param_map.size and problem.sample.columns):
        return starts
    region_of_group = _regions(problem, panel.row, panel.group)
    if (region_of_group < 0).all():
        return starts
    k = problem.param_map.size
    # A group without a region gets the centre of the axes.
    centre = problem.param_map.theta(problem.param_map.close(np.zeros((1, k))))
    theta = np.tile(centre, (len(panel.weights), len(region_of_group), 1))
    for region in range(region_of_group.max() + 1):
        groups = np.flatnonzero(region_of_group == region)
        entries = np.flatnonzero(np.isin(panel.group, groups))
        local = problem.take(panel.row[entries])
        part = replace(
            panel.take(entries, np.searchsorted(groups, panel.group[entries])),
            row=np.arange(len(entries)),
            weightings=panel.weights[..., entries],
        )
        fitter = fitter_of(local, thorough=len(groups) <= _FEW_GROUPS)
        fits = fitter.fit(local.batches.of(part), snap=False)
        # The region's design may hide some parameters.
        axes = [problem.space.names.index(name) for name in local.space.names]
        theta[:, groups[:, None], axes] = fits.theta.reshape(len(theta), len(groups), -1)
    theta = theta.reshape(-1, 1, k)
    return theta if starts is None else np.hstack([starts, theta])


def _regions(problem: Problem, rows: Array, group: Array) -> Array:
    """Each group's region, numbered; -1 if it spans more than half of every column that it varies.

    Spans are in ranks, as shares of all rows. A group whose narrowest span is between 2^-(j+1)
    and 2^-j goes into one of 2^j equal parts of that column, by its midpoint. So it spans at
    least a quarter of its region.
    """
    design = problem.sample.design
    point = design.point_of_row[rows]
    shares = np.bincount(point, minlength=len(design.counts)) / len(point)
    ends = [_ranks(column, shares, point, group) for column in design.points.values()]
    low, high = np.stack(ends, axis=2)
    spans = high - low
    narrowest = np.arange(len(spans)), spans.argmin(axis=1)
    parts = 2 ** np.floor(-np.log2(spans[narrowest]))
    part = np.floor(parts * (low + high)[narrowest] / 2)
    labels = np.column_stack([narrowest[1], parts, part])
    region = np.full(len(spans), -1)
    region[parts > 1] = np.unique(labels[parts > 1], axis=0, return_inverse=True)[1].ravel()
    return region


def _ranks(column: Array, shares: Array, point: Array, group: Array) -> Array:
    """The shares of rows below each group's least value, and up to its greatest; (2, groups).

    A group with only one value gets 0 and 1. `column` and `shares` are by design point.
    """
    _, level = np.unique(column, return_inverse=True)
    below = np.append(0, np.bincount(level, shares).cumsum())
    least = np.full(group.max() + 1, len(level))
    greatest = np.zeros_like(least)
    np.minimum.at(least, group, level[point])
    np.maximum.at(greatest, group, level[point])
    return np.where(greatest > least, below[[least, greatest + 1]].clip(0, 1), [[0], [1]])
