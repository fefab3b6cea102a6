"""Choices whose odds depend only on differences of utilities: logits, and the binary probit.

Their information is a weighted sum over *contrasts*: the pairs of alternatives at each design
point. A contrast's *gap*, or *advantage*, is its second utility minus its first. An alternative's
*lag* is how far its utility is below the highest.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx

from mdlmodels.numerics._arrays import Array, Columns, Values

#: A probit's index times this carries about as much information as a logit's.
PROBIT_SCALE = 1.6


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

    def utilities(self, values: Values, contrasts: Array | None = None) -> tuple[Array, ...]:
        """Both sides' utilities in all contrasts, or in a row of `contrasts` for each value."""
        if contrasts is None:
            return self.link.utilities(values, self._columns)
        return self.link.utilities(values, {n: c[contrasts] for n, c in self._columns.items()})

    def lags(self, gaps: Array) -> tuple[Array, Array]:
        """How far each contrast is from being open, and the lags from which `weights` follow."""
        sizes = np.abs(gaps)
        return sizes, sizes

    def weights(self, lags: Array) -> Array:
        """Each contrast's information on its gap. This may overwrite `lags`."""
        return self.link.information(lags)


class MultinomialIndex(Index):
    """A logit, in which a contrast weighs as much as the product of its sides' probabilities."""

    def __init__(self, link: Link, columns: Columns, counts: Array, available: Array) -> None:
        self._sides, self._shape = np.triu_indices(len(available), 1), available.shape
        self._available = available
        #: A contrast with an unavailable side is a tie that never occurs.
        self._occurs = (available[self._sides[0]] & available[self._sides[1]]).ravel()
        super().__init__(link, columns, np.tile(counts, len(self._sides[0])) * self._occurs)

    def utilities(self, values: Values, contrasts: Array | None = None) -> tuple[Array, ...]:
        if contrasts is None:
            each, occurs = super().utilities(values), self._occurs
            sides = [np.hstack([each[i] for i in side]) for side in self._sides]
        else:
            pair, point = np.divmod(contrasts, self._shape[1])
            stack, occurs = np.stack(super().utilities(values, point)), self._occurs[contrasts]
            sides = [np.take_along_axis(stack, side[pair][None], 0)[0] for side in self._sides]
        return tuple(sides if occurs.all() else (np.where(occurs, side, 0) for side in sides))

    def lags(self, gaps: Array) -> tuple[Array, Array]:
        lags = np.zeros((len(gaps), *self._shape))
        by_pair = gaps.reshape(len(gaps), -1, self._shape[1]).transpose(1, 0, 2)
        for first, second, gap in zip(*self._sides, by_pair, strict=True):
            np.maximum(lags[:, first], gap, out=lags[:, first])
            np.maximum(lags[:, second], -gap, out=lags[:, second])
        sizes = lags[:, self._sides[0]] + lags[:, self._sides[1]]
        return sizes.reshape(gaps.shape) * self._occurs, lags.reshape(len(gaps), -1)

    def weights(self, lags: Array) -> Array:
        if self._shape[0] == 2:
            return self.link.information(np.maximum(*np.split(lags, 2, axis=-1)))
        shares = np.exp(-np.minimum(lags, 80)).reshape(*lags.shape[:-1], *self._shape)
        shares *= self._available
        shares /= shares.sum(axis=-2, keepdims=True)
        products = shares[..., self._sides[0], :] * shares[..., self._sides[1], :]
        return products.reshape(*lags.shape[:-1], -1)


def logit_information(sizes: Array) -> Array:
    np.cosh(np.minimum(sizes, 80, out=sizes), out=sizes)
    sizes += 1
    return np.divide(0.5, sizes, out=sizes)


def probit_information(sizes: Array) -> Array:
    """For an index that was multiplied by `PROBIT_SCALE`."""
    sizes = np.minimum(sizes * (0.5**0.5 / PROBIT_SCALE), 9)
    bell, ratio = np.exp(-(sizes**2)), erfcx(sizes)
    return bell / (ratio * (1 - ratio * bell / 2) * (np.pi * PROBIT_SCALE**2))
