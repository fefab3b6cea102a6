"""Any scipy distribution whose arguments a theory predicts.

The information is found by quadrature in the distribution's own arguments, and carried to the
theory's parameters by the chain rule. Location and scale need no quadrature of their own.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special, stats

from mdlmodels._errors import ComplexityError
from mdlmodels.families._likelihood import Chart, Prediction, Probe
from mdlmodels.families._pointwise import Pointwise
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.numerics._differences import central_difference

#: Normal scores of the quantiles. None is at the median, where a density may have a kink.
_SCORES = (np.arange(40) - 19.5) * 0.34
_SCORE_WEIGHTS = stats.norm.pdf(_SCORES) / stats.norm.pdf(_SCORES).sum()
#: A discrete distribution is summed over so many integers, or bins of them.
_LATTICE = 64


@dataclass(frozen=True)
class Distribution(Pointwise):
    #: Gives the shapes, the location and any scale, in shape (m, arguments, cells).
    formula: Prediction
    family: Any
    #: The arguments that depend on the parameters.
    varying: tuple[int, ...]

    cost = 8.0
    information_error = 1e-3

    @property
    def is_discrete(self) -> bool:
        return isinstance(self.family, stats.rv_discrete)

    @property
    def is_continuous(self) -> bool:  # type: ignore[override]
        return not self.is_discrete

    def expectation(self, values: Values, columns: Columns) -> Array:
        return self.family.mean(*self.arguments(values, columns))

    def check_information(self, probe: Probe) -> None:
        """A score's mean is zero unless the support moves."""
        if not self.varying:
            return
        is_regular = not (self.is_discrete and self.family.numargs in self.varying)
        if is_regular:
            with np.errstate(all="ignore"):
                scores, weights = self.scores(self.arguments(*probe))
                mean, square = ((part * weights).sum(axis=1) for part in (scores, scores**2))
                is_regular = (
                    not (np.abs(mean) > 0.1 * np.sqrt(square)).mean(axis=(1, 2)).max() > 0.5
                )
        if not is_regular:
            raise ComplexityError(
                f"The support of this {self.family.name} distribution moves with the "
                "parameters, so it has no Fisher information. Hold the support fixed."
            )

    def _log(self, outcomes: Array, arguments: Any) -> Array:
        return (self.family.logpmf if self.is_discrete else self.family.logpdf)(
            outcomes, *arguments
        )

    def arguments(self, values: Values, columns: Columns) -> Array:
        return self.formula(values, columns).transpose(1, 0, 2)

    def log_density(self, values: Values, columns: Columns, outcomes: Array) -> Array:
        return self._log(outcomes, self.arguments(values, columns))

    def draw(self, values: Values, columns: Columns, rng: np.random.Generator) -> Array:
        arguments = self.arguments(values, columns)
        valid = ~np.isnan(self.family.support(*arguments)[0]) & np.isfinite(arguments).all(axis=0)
        outcomes = np.full(valid.shape, np.nan)
        if valid.any():
            *shapes, last = arguments[:, valid]
            # Counts, such as a binomial's trials, must be integers here.
            shapes = [
                s.astype(np.int64) if self.is_discrete and (s % 1 == 0).all() else s for s in shapes
            ]
            outcomes[valid] = self.family.rvs(
                *shapes, last, size=int(valid.sum()), random_state=rng
            )
        return outcomes

    def width(self, points: int) -> int:
        return points * max(len(self.varying), 1)

    def chart(self, columns: Columns, counts: Array, anchors: Values) -> Chart:
        varying = list(self.varying) or [0]
        root = self._root_information(self.arguments(anchors, columns)) * np.sqrt(counts)

        def position(values: Values, rows: Array | slice) -> Array:
            moved = np.einsum(
                "abmr,bmr->mar", root[:, :, rows], self.arguments(values, columns)[varying]
            )
            return moved.reshape(len(moved), -1)

        return position

    def _root_information(self, arguments: Array) -> Array:
        """Each row's triangular root of the information, shape (varying, varying, m, cells)."""
        if not self.varying:
            return np.zeros((1, 1, *arguments.shape[1:]))
        if self.family.name == "poisson":  # common enough to spare it the quadrature
            return arguments[None, :1] ** -0.5
        if (known := self._trigamma_information(arguments)) is not None:
            return _small_root(known)
        scores, weights = self.scores(arguments)
        columns = np.moveaxis(scores * np.sqrt(weights), (0, 1), (-1, -2))
        valid = np.isfinite(columns).all(axis=(-1, -2), keepdims=True)
        root = np.where(valid, np.linalg.qr(np.where(valid, columns, 0), mode="r"), np.nan)
        root = np.moveaxis(root, (-2, -1), (0, 1))
        is_shape = np.array(self.varying) < self.family.numargs
        return root / np.where(is_shape[:, None, None], 1, 1 if self.is_discrete else arguments[-1])

    def _trigamma_information(self, arguments: Array) -> Array | None:
        """The beta's and the gamma's, whose quantiles round onto the edge at small shapes."""
        first, second, last = arguments[0], arguments[1], arguments[-1]
        if self.family.name == "beta" and set(self.varying) <= {0, 1}:
            own, other, both = special.polygamma(1, [first, second, first + second])
            matrix, places = [[own - both, -both], [-both, other - both]], [*self.varying]
        elif self.family.name == "gamma" and set(self.varying) <= {0, 2} and len(arguments) == 3:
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
        if self.is_discrete:
            nodes, weights = self._lattice(shapes)
        else:
            tails = stats.norm.sf(np.abs(_SCORES[:20]))[:, None, None]
            halves = self.family.ppf(tails, *shapes), self.family.isf(tails[::-1], *shapes)
            nodes = np.concatenate(halves)
            weights = _SCORE_WEIGHTS[:, None, None]
        scores = []
        for position in self.varying:
            if position < len(shapes):
                value = shapes[position]
                # A probability must stay below one.
                step = 1e-5 * np.where(value == 0, 1, np.abs(value))
                step = np.where(
                    (value > 0.5) & (value < 1), np.minimum(step, 1e-3 * (1 - value)), step
                )
                move = step * (np.arange(len(shapes)) == position)[:, None, None]
                change = central_difference(partial(self._log, nodes), shapes, move)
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

    def _lattice(self, shapes: Array) -> tuple[Array, Array]:
        """Every likely integer if they are few; else the middles of bins that widen upward."""
        low, high = self.family.ppf(1e-9, *shapes), self.family.isf(1e-9, *shapes)
        least, most = self.family.support(*shapes)
        low, high = np.maximum(low - 1, least), np.minimum(high + 1, most)
        share = np.linspace(0, 1, _LATTICE + 1)[:, None, None]
        spare = np.maximum(high + 1 - low - _LATTICE, 0)
        edges = np.round(low + _LATTICE * share + spare * share ** np.where(low > least, 1, 2.5))
        nodes = np.floor(
            (edges[:-1] + edges[1:] - 1) / 2 + 0.5 * (np.arange(_LATTICE) % 2)[:, None, None]
        )
        if not spare.any():
            return nodes, np.exp(self._log(nodes, shapes))
        return nodes, np.maximum(np.diff(self.family.cdf(edges - 1, *shapes), axis=0), 0)


def _small_root(information: Array) -> Array:
    """Cholesky's upper factor of 1 × 1 or 2 × 2 matrices on the first two axes."""
    root = np.zeros_like(information)
    root[0] = information[0] / np.sqrt(information[0, 0])
    if len(root) == 2:
        root[1, 1] = np.sqrt(np.maximum(information[1, 1] - root[0, 1] ** 2, 0))
    return root
