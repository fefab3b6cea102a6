"""A large design *thinned*: a few weighted rows that stand for all.

The rows are put in an order in which neighbours are alike, and cut into *strata*. The middle row
of a stratum gets the weight of all its rows.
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
#: Each pass makes the strata at a step about ten times as narrow.
_PASSES = 8


class Thinning:
    def __init__(self, surface: Surface) -> None:
        assert surface.likelihood is not None
        self._surface, self._likelihood = surface, surface.likelihood
        varying = [column for column in surface.points.values() if column.min() < column.max()]
        ranks = _ranks(varying)
        order = np.argsort(_z_order(ranks), kind="stable")
        self._points, counts = take_rows(surface.points, order), surface.counts[order]
        self._running = np.append(0, np.cumsum(counts))
        # Outlying rows, such as those of a rare dummy, get narrow strata.
        outlying = np.nan_to_num([(c[order] - c.mean()) ** 2 / c.var() for c in varying])
        self._importance = np.append(0, np.cumsum(counts * (1 + outlying.mean(axis=0))))
        self._is_curve = np.abs(np.diff(ranks[:, order])).max(axis=0).sum() < _CURVE

    def _edges(self, strata: int) -> Array:
        """As positions in the order; a stratum may be empty."""
        even = np.linspace(0, self._importance[-1], strata + 1)
        return np.interp(even, self._importance, np.arange(len(self._importance)))

    def _rows(self, edges: Array) -> tuple[Columns, Array]:
        ends = np.rint(edges).astype(int)
        middles = np.maximum(ends[..., :-1] + ends[..., 1:] - 1, 0) // 2
        return take_rows(self._points, middles), np.diff(self._running[ends])

    def fixed(self, strata: int) -> Surface:
        """With the same rows for all parameter values."""
        rows = self._rows(np.unique(np.rint(self._edges(strata))))
        return Surface.of(self._surface.param_map, self._likelihood, *rows)

    def best(self, strata: int) -> Surface:
        """Where the rows lie on a curve, each parameter value gets narrow strata at its steps."""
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
        width = next(iter(columns.values())).shape[-1]
        found = self._likelihood.chart(columns, np.ones(width), values)(values, ALL)
        return found.reshape(len(found), -1, width)

    def _chart(self, edges: Array, anchors: Values) -> Chart:
        columns, weights = self._rows(self._narrowed(edges, anchors))
        roots = np.sqrt(weights)[:, None]

        def position(values: Values, rows: Array | slice) -> Array:
            found = self._positions(values, take_rows(columns, rows)) * roots[rows]
            return found.reshape(len(found), -1)

        return position

    def _narrowed(self, even: Array, anchors: Values) -> Array:
        going, last = np.arange(len(anchors[ROWS])), len(self._running) - 2
        edges = np.tile(even, (len(going), 1))
        for _ in range(_PASSES):
            own = edges[going]
            at_edges = take_rows(self._points, np.minimum(own.astype(int), last))
            moves = np.diff(self._positions(take_rows(anchors, going), at_edges))
            changes = np.sqrt(np.abs(moves).max(axis=1))  # the root favours a step's tails
            parts = changes / (_STEEP * changes.mean(axis=1, keepdims=True))
            # A step's tails reach into the strata beside it.
            parts[:, 1:] = np.fmax(parts[:, 1:], 0.4 * parts[:, :-1])
            parts[:, :-1] = np.fmax(parts[:, :-1], 0.4 * parts[:, 1:])
            parts = np.fmax(np.minimum(parts, 2 * np.diff(own)), 1)
            is_steep = parts.max(axis=1) > 2
            if not is_steep.any():
                break
            going = going[is_steep]
            edges[going] = _respaced(own[is_steep], parts[is_steep])
        return edges


def _respaced(edges: Array, parts: Array) -> Array:
    """As many edges again in each row, with each old stratum's share in proportion to `parts`."""
    running = np.hstack([np.zeros((len(parts), 1)), np.cumsum(parts, axis=1)])
    apart = 2 * np.arange(len(parts))[:, None]
    wanted = np.linspace(0, 1, edges.shape[1]) + apart
    return np.interp(wanted, (running / running[:, -1:] + apart).ravel(), edges.ravel())


def _ranks(columns: list[Array]) -> Array:
    """Each row's place among a column's distinct values, in [0, 1)."""
    places = [np.unique(column, return_inverse=True)[1] for column in columns]
    return np.array([(place + 0.5) / (place.max() + 1) for place in places])


def _z_order(ranks: Array) -> Array:
    """Morton's code, which interleaves the ranks' binary digits."""
    ranks, code = ranks[:62], np.zeros(ranks.shape[1], dtype=np.int64)
    if len(ranks) == 1:
        return ranks[0]
    for digit in range(1, min(62 // len(ranks), 22) + 1):
        for bits in (ranks * 2**digit).astype(np.int64) & 1:
            code = 2 * code + bits
    return code
