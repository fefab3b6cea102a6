"""Choices whose odds depend only on differences of utilities: logits, and the binary probit.

Their information is a weighted sum over *contrasts*: the pairs of alternatives at each design
point. A contrast's *gap*, or *advantage*, is its second utility minus its first. An alternative's
*lag* is how far its utility is below the highest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from mdlmodels.data._parts import side
from mdlmodels.numerics._arrays import Array, Columns, Values, take_rows

#: A probit's index times this carries about as much information as a logit's.
PROBIT_SCALE = 1.6
CUT = side("cut")


@dataclass(frozen=True)
class Link:
    utilities: Callable[[Values, Columns], tuple[Array, ...]]
    #: Whether `utilities` takes a design for each value of the parameters.
    broadcasts: bool
    #: A binary choice's information on a gap of this size. It may overwrite its argument.
    information: Callable[[Array], Array]
    #: False if the utilities only show where the information lies, as they do beside a lapse.
    is_exact: bool = True


@dataclass(frozen=True)
class Choices:
    """A choice model on a design."""

    #: Of shape (m, alternatives, points).
    log_probabilities: Callable[[Values, Columns], Array]
    #: Whether that takes a design for each value of the parameters.
    broadcasts: bool
    link: Link | None
    columns: Columns
    counts: Array
    #: Which alternatives can be chosen at each point.
    available: Array

    def index(self, link: Link) -> "Index":
        if len(self.available) == 2 and self.available.all():
            return Index(link, self.columns, self.counts)
        return MultinomialIndex(link, self.columns, self.counts, self.available)


class Index:
    """A binary choice on a design: one contrast a point."""

    def __init__(self, link: Link, columns: Columns, counts: Array) -> None:
        self.link, self._columns = link, columns
        #: How often each contrast occurs.
        self.counts = counts

    def at(self, points: Array, weights: Array | float = 1.0) -> "Index":
        """On a row of weighted points for each value of the parameters."""
        return Index(self.link, take_rows(self._columns, points), self.counts[points] * weights)

    def utilities(self, values: Values, contrasts: Array | None = None) -> tuple[Array, ...]:
        """Both sides' utilities in all contrasts, or in a row of `contrasts` for each value."""
        if contrasts is None:
            return self.link.utilities(values, self._columns)
        return self.at(contrasts).utilities(values)

    def lags(self, gaps: Array) -> tuple[Array, Array]:
        """How far each contrast is from being open, and the lags from which `weights` follow."""
        sizes = np.abs(gaps)
        return sizes, sizes

    def by_point(self, sizes: Array) -> Array:
        """How far each point is from having an open contrast."""
        return sizes

    def weights(self, lags: Array) -> Array:
        """Each contrast's information on its gap. This may overwrite `lags`."""
        return self.link.information(lags)


class MultinomialIndex(Index):
    """A logit, in which a contrast weighs as much as the product of its sides' probabilities."""

    def __init__(self, link: Link, columns: Columns, counts: Array, available: Array) -> None:
        self._sides, self._available = np.triu_indices(len(available), 1), available
        #: A contrast with an unavailable side is a tie that never occurs.
        self._occurs = np.hstack([*available[self._sides[0]] & available[self._sides[1]]])
        self._point_counts = counts
        super().__init__(link, columns, np.tile(counts, len(self._sides[0])) * self._occurs)

    def at(self, points: Array, weights: Array | float = 1.0) -> Index:
        columns, counts = take_rows(self._columns, points), self._point_counts[points] * weights
        return MultinomialIndex(self.link, columns, counts, self._available[:, points])

    def utilities(self, values: Values, contrasts: Array | None = None) -> tuple[Array, ...]:
        if contrasts is None:
            each, occurs = self.link.utilities(values, self._columns), self._occurs
            sides = [np.hstack([each[i] for i in part]) for part in self._sides]
        else:
            pair, point = np.divmod(contrasts, self._available.shape[-1])
            stack = np.stack(self.link.utilities(values, take_rows(self._columns, point)))
            sides = [np.take_along_axis(stack, part[pair][None], 0)[0] for part in self._sides]
            occurs = self._occurs[contrasts]
        return tuple(sides if occurs.all() else (np.where(occurs, part, 0) for part in sides))

    def lags(self, gaps: Array) -> tuple[Array, Array]:
        by_pair = np.hsplit(gaps, len(self._sides[0]))
        lags = [np.where(offered, np.zeros_like(by_pair[0]), np.inf) for offered in self._available]
        for first, second, gap in zip(*self._sides, by_pair, strict=True):
            np.maximum(lags[first], gap, out=lags[first])
            np.maximum(lags[second], -gap, out=lags[second])
        sizes = np.hstack([lags[i] + lags[j] for i, j in zip(*self._sides, strict=True)])
        return sizes, np.hstack(lags)

    def by_point(self, sizes: Array) -> Array:
        return sizes.reshape(len(sizes), len(self._sides[0]), -1).min(axis=1)

    def weights(self, lags: Array) -> Array:
        if len(self._available) == 2:
            first, second = np.split(lags, 2, axis=-1)
            return self.link.information(first + second)
        shares = np.exp(-np.minimum(lags, 80)).reshape(*lags.shape[:-1], len(self._available), -1)
        shares /= shares.sum(axis=-2, keepdims=True)
        products = shares[..., self._sides[0], :] * shares[..., self._sides[1], :]
        return products.reshape(*lags.shape[:-1], -1)


class CutIndex(Index):
    """A latent number against each of some cuts, which `link` finds in the column `CUT`."""

    def __init__(self, link: Link, columns: Columns, counts: Array, cuts: Array) -> None:
        self._cuts = cuts
        super().__init__(link, columns, np.tile(counts, len(cuts)))

    def at(self, points: Array, weights: Array | float = 1.0) -> Index:
        cut, row = np.divmod(points, len(self.counts) // len(self._cuts))
        columns = take_rows(self._columns, row) | {CUT: self._cuts[cut]}
        return Index(self.link, columns, self.counts[points] * weights)

    def utilities(self, values: Values, contrasts: Array | None = None) -> tuple[Array, ...]:
        if contrasts is not None:
            return super().utilities(values, contrasts)
        sides = self.link.utilities(values, {**self._columns, CUT: self._cuts[:, None, None]})
        return tuple(np.hstack([*part]) for part in np.broadcast_arrays(*sides))


def logit_information(sizes: Array) -> Array:
    np.cosh(np.minimum(sizes, 80, out=sizes), out=sizes)
    sizes += 1
    return np.divide(0.5, sizes, out=sizes)


def probit_information(sizes: Array) -> Array:
    """For an index that was multiplied by `PROBIT_SCALE`."""
    sizes = np.minimum(sizes * (0.5**0.5 / PROBIT_SCALE), 9)
    bell, ratio = np.exp(-(sizes**2)), erfcx(sizes)
    return bell / (ratio * (1 - ratio * bell / 2) * (np.pi * PROBIT_SCALE**2))
