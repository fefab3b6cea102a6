"""A large design *thinned*: a few weighted rows that stand for all, by stratified sampling.

The rows are put in Morton's (1966) Z-order, in which neighbours are alike, and cut into *strata*.
The middle row of a stratum gets the weight of all its rows, as in the midpoint rule. The strata's
*edges* are positions in that order, and need not be whole.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from mdlmodels.families._likelihood import Chart
from mdlmodels.numerics._arrays import ALL, ROWS, Array, Columns, Values, take_rows
from mdlmodels.problem._surface import Surface

#: Rows lie on a curve if the way through them is at most so many times their extent.
_CURVE = 12
#: A stratum is split if its predictions change so many times as much as those of most.
_STEEP = 1.3
#: A step's tails spill into the strata beside it, which get at least this share of its parts.
_SPILL = 0.4
#: Each pass makes the strata at a step about ten times as narrow.
_PASSES = 8
#: The binary digits of Morton's code, which fit in a signed integer.
_CODE_DIGITS = 62
#: The most for one column, which tell 4 million values apart.
_COLUMN_DIGITS = 22


class Thinning:
    """Makes surfaces on a few of a surface's design points."""

    def __init__(self, surface: Surface) -> None:
        assert surface.likelihood is not None
        self._surface = surface
        self._likelihood = surface.likelihood
        varying = [column for column in surface.points.values() if column.min() < column.max()]
        ranks = np.array([*map(_ranks, varying)])
        order = np.argsort(_z_order(ranks), kind="stable")
        self._points = take_rows(surface.points, order)
        counts = surface.counts[order]
        self._running_count = np.append(0, np.cumsum(counts))
        # Outlying rows, such as those of a rare dummy, get narrow strata.
        outlying = np.nan_to_num([(c[order] - c.mean()) ** 2 / c.var() for c in varying])
        importance = counts * (1 + outlying.mean(axis=0))
        self._running_importance = np.append(0, np.cumsum(importance))
        way = abs(np.diff(ranks[:, order])).max(axis=0).sum()
        self._is_curve = way < _CURVE

    def _edges(self, strata: int) -> Array:
        """Those of strata of equal importance, shape (strata + 1,); a stratum may be empty."""
        running = self._running_importance
        even = np.linspace(0, running[-1], strata + 1)
        return np.interp(even, running, range(len(running)))

    def _rows(self, edges: Array) -> tuple[Columns, Array]:
        """The strata's middle rows and their weights. Edges may have a row for each anchor."""
        ends = np.rint(edges).astype(int)
        middles = np.maximum(ends[..., :-1] + ends[..., 1:] - 1, 0) // 2
        return take_rows(self._points, middles), np.diff(self._running_count[ends])

    def fixed(self, strata: int) -> Surface:
        """With the same rows for all parameter values."""
        edges = np.unique(self._edges(strata).round())
        return Surface.of(self._surface.param_map, self._likelihood, *self._rows(edges))

    def adaptive(self, strata: int) -> Surface:
        """Where the rows lie on a curve, each parameter value gets narrow strata at its steps.

        A *step* is a stretch of the curve on which the predictions change fast.
        """
        metric = self._surface.metric
        if not self._is_curve or metric.is_local:
            return self.fixed(strata)
        return replace(
            self.fixed(strata),
            chart=partial(self._chart, self._edges(strata)),
            width=self._likelihood.width(strata),
            tangent_chart=None,
            metric=replace(metric, is_local=True, cost=2 * metric.cost),
        )

    def _positions(self, values: Values, columns: Columns) -> Array:
        """Unweighted, in shape (m, any, rows)."""
        rows = next(iter(columns.values())).shape[-1]
        positions = self._likelihood.chart(columns, np.ones(rows), values)(values, ALL)
        return positions.reshape(len(positions), -1, rows)

    def _chart(self, edges: Array, anchors: Values) -> Chart:
        """A chart on each anchor's own strata."""
        columns, weights = self._rows(self._narrowed(edges, anchors))
        roots = np.sqrt(weights)[:, None]

        def position(values: Values, rows: Array | slice) -> Array:
            weighted = self._positions(values, take_rows(columns, rows)) * roots[rows]
            return weighted.reshape(len(weighted), -1)

        return position

    def _narrowed(self, even: Array, anchors: Values) -> Array:
        """Edges (m, strata + 1) that share out the change of each anchor's predictions.

        Each pass asks how many parts each stratum should be split into, and moves the edges to
        suit, until none wants more than two.
        """
        going = np.arange(len(anchors[ROWS]))
        edges = np.tile(even, (len(going), 1))
        last_row = len(self._running_count) - 2
        for _ in range(_PASSES):
            own = edges[going]
            at_edges = take_rows(self._points, np.minimum(own.astype(int), last_row))
            moves = np.diff(self._positions(take_rows(anchors, going), at_edges))
            changes = np.sqrt(abs(moves).max(axis=1))  # the root favours a step's tails
            parts = changes / (_STEEP * changes.mean(axis=1, keepdims=True))
            parts[:, 1:] = np.fmax(parts[:, 1:], _SPILL * parts[:, :-1])
            parts[:, :-1] = np.fmax(parts[:, :-1], _SPILL * parts[:, 1:])
            parts = np.fmax(np.minimum(parts, 2 * np.diff(own)), 1)  # down to half a row
            is_steep = parts.max(axis=1) > 2
            if not is_steep.any():
                break
            going = going[is_steep]
            edges[going] = _respaced(own[is_steep], parts[is_steep])
        return edges


def _respaced(edges: Array, parts: Array) -> Array:
    """As many edges again in each row, with each old stratum's share in proportion to `parts`."""
    running = np.insert(parts.cumsum(axis=1), 0, 0, axis=1)
    # Offsets keep the rows apart, so that one interpolation serves them all.
    offsets = 2 * np.arange(len(parts))[:, None]
    known = running / running[:, -1:] + offsets
    wanted = np.linspace(0, 1, edges.shape[1]) + offsets
    return np.interp(wanted, known.ravel(), edges.ravel())


def _ranks(column: Array) -> Array:
    """Each row's place among the column's distinct values, in (0, 1)."""
    distinct, places = np.unique(column, return_inverse=True)
    return (places + 0.5) / len(distinct)


def _z_order(ranks: Array) -> Array:
    """Morton's code, which interleaves the binary digits of ranks of shape (columns, rows)."""
    if len(ranks) == 1:
        return ranks[0]
    ranks = ranks[:_CODE_DIGITS]
    code = np.zeros_like(ranks[0], np.int64)
    for digit in range(1, min(_CODE_DIGITS // len(ranks), _COLUMN_DIGITS) + 1):
        for bits in (ranks * 2**digit).astype(np.int64) & 1:
            code = 2 * code + bits
    return code
