"""Any scipy distribution whose arguments a theory predicts.

The information is found by quadrature in the distribution's own arguments, and carried to the
theory's parameters by the chain rule. Location and scale need no quadrature of their own.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special, stats

from mdlmodels._errors import ComplexityError
from mdlmodels.families._likelihood import Chart, Metric, Prediction, Probe
from mdlmodels.families._pointwise import Pointwise
from mdlmodels.families.distribution._limiting import Limiting
from mdlmodels.families.distribution._quadrature import guarded, is_family, log_density, quadrature
from mdlmodels.families.distribution._tabulated import TabulatedRoots
from mdlmodels.numerics._arrays import Array, Columns, Values, small_root
from mdlmodels.numerics._differences import central_difference

_METRIC = Metric(is_local=True, cost=8, error=1e-3)


@dataclass(frozen=True)
class Distribution(Pointwise):
    #: Gives the shapes, the location and any scale, in shape (m, arguments, cells).
    formula: Prediction
    family: Any
    #: The arguments that depend on the parameters.
    varying: tuple[int, ...]
    #: The quadrature's nodes, as a multiple of the usual number.
    fineness: int = 1
    metric: Metric = _METRIC

    @property
    def is_discrete(self) -> bool:
        return isinstance(self.family, stats.rv_discrete)

    @property
    def is_continuous(self) -> bool:  # type: ignore[override]
        return not self.is_discrete

    @property
    def is_poisson(self) -> bool:
        return is_family(self.family, stats.poisson)

    def expectation(self, values: Values, columns: Columns) -> Array:
        return guarded(self.family.mean, *self.arguments(values, columns))

    def for_information(self, probe: Probe) -> "Distribution":
        """With a quadrature that is fine enough for this distribution, and its measured error."""
        arguments = self.arguments(*probe)[..., :4]
        if self._moves_irregularly(self.arguments(*probe)):
            raise ComplexityError(
                f"The support of this {self.family.name} distribution moves with the "
                "parameters, so it has no Fisher information. Hold the support fixed."
            )

        def logs(fineness: int) -> Array:
            roots = replace(self, fineness=fineness).root_information(arguments)
            return np.log(np.abs(np.einsum("kkmr->kmr", roots))).sum(axis=0)

        for fineness in (1, 4, 16):
            rough, fine = logs(fineness), logs(4 * fineness + 1)
            gaps = np.nan_to_num(np.abs(rough - fine), nan=1)[np.isfinite(fine)]
            # A few of the ordinary values may be extreme for this distribution.
            if (error := 2 * float(np.quantile(gaps, 0.75)) if gaps.size else 0.0) < 2e-3:
                break
        # Where a quadrature is needed at all, it is most of the work.
        cost = self.metric.cost * (4 * fineness if error else 1)
        metric = replace(self.metric, cost=cost, error=max(error, self.metric.error))
        return replace(self, fineness=fineness, metric=metric)

    def _moves_irregularly(self, arguments: Array) -> bool:
        """A support may move only if the density vanishes fast enough at its ends."""
        ends = np.array(self.family.support(*arguments))
        highest = np.fmax.reduce(ends, axis=1)
        if not (highest - np.fmin.reduce(ends, axis=1) > 1e-9 * (1 + np.abs(highest))).any():
            return False
        if self.is_discrete and self.family.numargs in self.varying:
            return True
        scores, weights = self.scores(arguments)
        mean, squares = (scores * weights).sum(axis=1), scores**2 * weights
        # Either the scores do not average zero, or their squares do not converge in the tails.
        is_biased = np.abs(mean) > 0.1 * np.sqrt(squares.sum(axis=1))
        is_heavy = squares[:, [0, 1, 2, -3, -2, -1]].sum(axis=1) > 0.01 * squares.sum(axis=1)
        return bool((is_biased | is_heavy).mean(axis=(1, 2)).max() > 0.2)

    def _log(self, outcomes: Array, arguments: Any) -> Array:
        return log_density(self.family, outcomes, arguments)

    def arguments(self, values: Values, columns: Columns) -> Array:
        return self.formula(values, columns).transpose(1, 0, 2)

    def log_density(self, values: Values, columns: Columns, outcomes: Array) -> Array:
        return self._log(outcomes, self.arguments(values, columns))

    def draw(self, values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        arguments = self.arguments(values, columns)
        valid = ~np.isnan(self.family.support(*arguments)[0])
        valid &= np.isfinite(arguments[list(self.varying)]).all(axis=0)
        outcomes = np.full(valid.shape, np.nan)
        if valid.any():
            *shapes, last = arguments[:, valid]
            # Counts, such as a binomial's trials, must be integers here.
            shapes = [
                s.astype(np.int64) if self.is_discrete and (s % 1 == 0).all() else s for s in shapes
            ]
            draw = partial(self.family.rvs, random_state=rng)
            outcomes[valid] = guarded(
                lambda *given: draw(*given, size=len(given[0])), *shapes, last
            )
        return outcomes

    def width(self, points: int) -> int:
        return points * max(len(self.varying), 1)

    def chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        varying = list(self.varying) or [0]
        root = self.root_information(self.arguments(anchors, columns)) * np.sqrt(counts)

        def position(values: Values, rows: Array | slice) -> Array:
            moved = np.einsum(
                "abmr,bmr->mar", root[:, :, rows], self.arguments(values, columns)[varying]
            )
            return moved.reshape(len(moved), -1)

        return position

    def root_information(self, arguments: Array) -> Array:
        """Each row's triangular root of the information, shape (varying, varying, m, cells)."""
        if not self.varying:
            return np.zeros((1, 1, *arguments.shape[1:]))
        if self.is_poisson:  # common enough to spare it the quadrature
            return arguments[None, :1] ** -0.5
        if (known := self._trigamma_information(arguments)) is not None:
            return small_root(known)
        shapes = arguments[: self.family.numargs]
        if (shapes == shapes[..., :1]).all():
            shapes = shapes[..., :1]
        flat = shapes.reshape(len(shapes), shapes.shape[1] * shapes.shape[2])
        root = self._tabulated(flat) if len(shapes) else self._standard_roots(flat[:, :1])
        root = np.moveaxis(root, 0, -1).reshape(*root.shape[1:], -1, shapes.shape[2])
        root = np.broadcast_to(root, root.shape[:2] + shapes.shape[1:])
        is_shape = np.array(self.varying) < self.family.numargs
        return root / np.where(is_shape[:, None, None], 1, 1 if self.is_discrete else arguments[-1])

    @cached_property
    def _tabulated(self) -> TabulatedRoots:
        return TabulatedRoots(self._standard_roots, self.varying)

    def _standard_roots(self, shapes: Array) -> Array:
        """By quadrature, for shapes (s, n) at a unit scale; in shape (n, varying, varying)."""
        scores, weights = self.scores(shapes[..., None])
        columns = (scores * np.sqrt(weights))[..., 0].T
        valid = np.isfinite(columns).all(axis=(-1, -2), keepdims=True)
        return np.where(valid, np.linalg.qr(np.where(valid, columns, 0), mode="r"), np.nan)

    def _trigamma_information(self, arguments: Array) -> Array | None:
        """The beta's and the gamma's, whose quantiles round onto the edge at small shapes."""
        first, second, last = arguments[0], arguments[1], arguments[-1]
        if is_family(self.family, stats.beta) and set(self.varying) <= {0, 1}:
            own, other, both = special.polygamma(1, [first, second, first + second])
            matrix, places = [[own - both, -both], [-both, other - both]], [*self.varying]
        elif (
            is_family(self.family, stats.gamma)
            and set(self.varying) <= {0, 2}
            and len(arguments) == 3
        ):
            matrix = [[special.polygamma(1, first), 1 / last], [1 / last, first / last**2]]
            places = [position // 2 for position in self.varying]
        else:
            return None
        is_valid = ~np.isnan(self.family.support(*arguments)[0])
        return np.where(is_valid, np.array(matrix)[np.ix_(places, places)], np.nan)

    def scores(self, arguments: Array) -> tuple[Array, Array]:
        """Scores of the standardised distribution at quadrature nodes, and the nodes' weights."""
        shapes = arguments[: self.family.numargs]
        if (shapes == shapes[..., :1]).all():
            shapes = shapes[..., :1]
        nodes, weights = quadrature(self.family, shapes, self.fineness)
        low, high = self.family.support(*shapes)
        scores = []
        for position in self.varying:
            if position < len(shapes):
                value = shapes[position]
                # A probability must stay below one.
                step = 1e-5 * np.where(value == 0, 1, np.abs(value))
                step = np.where(
                    (value > 0.5) & (value < 1), np.minimum(step, 1e-3 * (1 - value)), step
                )
                if isinstance(self.family, Limiting) and position == len(shapes) - 1:
                    step = 1e-4 * (value + self.family.unit(*shapes))
                move = step * (np.arange(len(shapes)) == position)[:, None, None]
                # A truncation point must not move past the node.
                ends = np.array(self.family.support(*(shapes + move)))
                shifts = np.nan_to_num(np.abs(ends - [low, high]))
                room = np.fmin.reduce(
                    np.abs(nodes - np.array([low, high])[:, None]) / shifts[:, None]
                )
                share = (
                    np.fmin(0.3 * room, 1) if shifts.any() and not self.is_discrete else np.ones(1)
                )
                step, move = step * share, move[:, None] * share
                at = np.broadcast_to(shapes[:, None], move.shape)
                change = central_difference(partial(self._log, nodes), at, move)
                change[np.abs(change) < 1.5e-14] = 0
                scores.append(change / step)
            else:
                gaps = np.abs(np.diff(nodes, axis=0, prepend=np.inf, append=np.inf))
                step = 1e-4 * np.minimum(gaps[:-1], gaps[1:])
                slope = central_difference(lambda at: self._log(at, shapes), nodes, step) / step
                scores.append(-slope if position == len(shapes) else -1 - nodes * slope)
        stacked = np.array(np.broadcast_arrays(*scores))
        # In the far tails a node may round onto the edge of the support.
        return np.where(~np.isfinite(stacked) & (weights < 1e-6), 0, stacked), weights
