"""Lotteries of any number of outcomes: as users list them, and as hooks get them."""

from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mdlmodels._errors import DataError, listing
from mdlmodels.data._columns import rows_error, to_numbers
from mdlmodels.data._parts import is_part, is_side, part, parts_of
from mdlmodels.numerics._arrays import Array, Columns

#: Probabilities rounded to two decimals miss a sum of 1 by at most so much each, and in all.
_ROUNDING, _MOST_ROUNDING = 0.005, 0.02
#: A sum this close to 1 is 1 in single precision.
_EXACT = 1e-6
#: So many decimals make 0.1 + 0.2 the same probability as 0.3.
_DECIMALS = 14
#: Beyond so many weights, finding the distinct probabilities takes less time than it spares.
_MANY_WEIGHTS = 4000


class Lottery(NamedTuple):
    """What a hook gets for a ``lottery(...)`` term. It unpacks as ``p, x = lottery``.

    The first axis of both arrays runs over the outcomes, from the worst payoff to the best. The
    other axes broadcast against the parameters. Equal payoffs are merged. A row with fewer
    outcomes repeats its best payoff with probability 0, so that no formula meets an empty cell.

    Parameters
    ----------
    probabilities, payoffs : ndarray
        With the outcomes on the first axis.

    Examples
    --------
    >>> class Disappointment(mdl.NormalModel):
    ...     design = ("lottery",)
    ...     parameters = (mdl.Parameter("k", 0, 1),)
    ...
    ...     def mean(self, lottery, k):
    ...         shortfall = np.maximum(lottery.expectation() - lottery.payoffs, 0)
    ...         return lottery.expectation(lottery.payoffs - k * shortfall)
    >>> model = Disappointment.from_formula("~ lottery(0.5, x, 0.25, 0, 0.25, 4)", {"x": [10]})
    >>> model.predict({"k": 0.5, "sigma": 1}).tolist()
    [5.0]
    """

    probabilities: Array
    payoffs: Array

    def expectation(self, values: ArrayLike | None = None) -> Array:
        """The mean of `values`, which has an entry for each outcome; by default the payoffs.

        Parameters
        ----------
        values : array_like, optional
            One value for each outcome, on the first axis.
        """
        return np.sum(self.probabilities * (self.payoffs if values is None else values), axis=0)

    def decision_weights(self, weight: Callable[[Array], Array]) -> Array:
        """Those of cumulative prospect theory, for a function that weights probabilities.

        Gains cumulate from the best outcome and losses from the worst. `weight` gets only
        probabilities strictly between 0 and 1.

        Parameters
        ----------
        weight : callable
            The function that weights each element of an array of probabilities.
        """
        p, x = self
        better = np.cumsum(p[:0:-1], axis=0)[::-1]
        # A payoff of zero joins the losses if there is no gain, so that the weights sum to 1.
        is_loss = (x < 0) | (x[-1] <= 0)
        gains = _increments(weight, better[::-1])[::-1] if not is_loss.all() else np.zeros(1)
        if not is_loss.any():
            return gains
        worse = np.where(better > 0, np.cumsum(p[:-1], axis=0), 1)
        return np.where(is_loss, _increments(weight, worse), gains)


def _increments(weight: Callable[[Array], Array], cumulative: Array) -> Array:
    def weigh(p: Array) -> Array:
        is_sure = (p <= 0) | (p >= 1)
        return np.where(is_sure, p > 0, weight(np.where(is_sure, 0.5, p)))

    if _spares_work(weight, cumulative):
        # Each rank keeps its place on the first axis, since `weight` may treat them differently.
        ranks = [np.unique(rank[0], return_inverse=True) for rank in cumulative]
        most = max(len(distinct) for distinct, _ in ranks)
        table = weigh(np.array([np.resize(distinct, (1, most)) for distinct, _ in ranks]))
        weighted = np.array([own[:, places] for own, (_, places) in zip(table, ranks, strict=True)])
    else:
        weighted = weigh(cumulative)
    steps = np.empty((len(weighted) + 1, *weighted.shape[1:]))
    steps[:-1], steps[-1] = weighted, 1
    steps[1:] -= weighted
    return steps


def _spares_work(weight: Callable[[Array], Array], cumulative: Array) -> bool:
    """Whether `weight` is the same in all rows, and long enough to do each probability once."""
    if cumulative.ndim != 3 or cumulative.shape[1] > 1:
        return False
    try:
        _, values, rows = np.shape(weight(np.full((len(cumulative), 1, 1), 0.5)))
    except (ValueError, IndexError):  # it needs the design's own shape
        return False
    return rows == 1 and values * cumulative.size > _MANY_WEIGHTS


def read_lottery(term: str, arguments: Sequence[pd.Series]) -> tuple[Lottery, str]:
    """Arrays of shape (outcomes, rows), NaN in an empty row; and a remark on any rescaling."""
    if not arguments or len(arguments) % 2:
        raise DataError(
            f"{term} must list pairs of a probability and a payoff, as in lottery(p1, x1, p2, x2)."
        )
    numbers = np.array([to_numbers(column, str(column.name)) for column in arguments])
    p, x, index = numbers[::2], numbers[1::2], arguments[0].index
    for chance, payoff, first, second in zip(p, x, arguments[::2], arguments[1::2], strict=True):
        _check_outcome(chance, payoff, str(first.name), str(second.name), index)
    is_empty, p = np.isnan(p).all(axis=0), np.nan_to_num(p)
    totals = np.where(is_empty, 1, p.sum(axis=0))
    allowed = np.minimum(_ROUNDING * (p > 0).sum(axis=0), _MOST_ROUNDING) + _EXACT
    if (bad := np.abs(totals - 1) > allowed).any():
        fix = (
            "the probabilities do not sum to 1. Correct them, or add the outcome that is left out."
        )
        raise rows_error(term, totals, index, bad, fix)
    remark = ""
    if (rounded := np.abs(totals - 1) > _EXACT).any():
        remark = (
            f"The probabilities of {term} sum to 1 only up to rounding, and were rescaled, in "
            f"row{'s' * int(rounded.sum() > 1)} {listing(index[rounded], 3)}."
        )
    p, x = _ranked(p / totals, x)
    return Lottery(np.where(is_empty, np.nan, p), np.where(is_empty, np.nan, x)), remark


def _check_outcome(p: Array, x: Array, p_label: str, x_label: str, index: pd.Index) -> None:
    if (bad := (p < 0) | (p > 1 + _EXACT)).any():
        fix = (
            "a probability must lie in [0, 1]. If these are percentages, divide them by 100; "
            "otherwise check the order, which is lottery(p, x, p, x, ...)."
        )
        raise rows_error(p_label, p, index, bad, fix)
    if (bad := np.isnan(p) & ~np.isnan(x)).any():
        fix = f"this payoff has no probability in {p_label!r}. Fill it in, or empty both cells."
        raise rows_error(x_label, x, index, bad, fix)
    if (bad := (p > 0) & np.isnan(x)).any():
        fix = f"this probability has no payoff in {x_label!r}. Fill it in, or empty both cells."
        raise rows_error(p_label, p, index, bad, fix)


def _ranked(p: Array, x: Array) -> tuple[Array, Array]:
    """One form for all the ways to list a lottery, so that equal lotteries are one design point."""
    x = np.where(p > 0, x + 0.0, np.inf)
    order = np.argsort(x, axis=0, kind="stable")
    p, x = np.take_along_axis(p, order, 0), np.take_along_axis(x, order, 0)
    best = np.where(p > 0, x, -np.inf).max(axis=0)
    x = np.minimum(x, best)
    rank = np.cumsum(np.vstack([np.zeros_like(best, dtype=bool), x[1:] != x[:-1]]), axis=0)
    rows, size = np.arange(p.shape[1]), rank.max(initial=0) + 1
    merged, payoffs = np.zeros((size, len(rows))), np.tile(best, (size, 1))
    np.add.at(merged, (rank, rows), p)
    payoffs[rank, rows] = x
    return merged.round(_DECIMALS), payoffs


def lottery_columns(
    term: str, lottery: Lottery, fills_three: bool
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The design columns that a term fills, by label, and the parts of the first of them.

    Three columns hold the probability of the best payoff, that payoff and the worst one. For two
    outcomes that is all there is to say.
    """
    p, x = lottery
    main = {term: x[-1]}
    if fills_three:
        chance = np.where(np.isnan(x[0]), np.nan, (p * (x == x[-1])).sum(axis=0))
        main = {
            f"probability of the best payoff in {term}": chance,
            f"best payoff in {term}": x[-1],
            f"worst payoff in {term}": x[0],
        }
    stem, ranks = next(iter(main)), range(0 if fills_three and len(p) <= 2 else len(p))
    return main, {part(stem, f"{n}{i}"): a[i] for i in ranks for n, a in (("p", p), ("x", x))}


def has_lottery(stem: str, names: Container[str]) -> bool:
    return part(stem, "p0") in names


def lottery_in(columns: Columns, names: Sequence[str]) -> Lottery:
    """That of one design column, or of three."""
    if not has_lottery(names[0], columns):
        return of_two_outcomes(*(columns[name] for name in names))
    ranks = range(len(parts_of(names[0], columns)) // 2)
    return Lottery(*(np.stack([columns[part(names[0], f"{n}{i}")] for i in ranks]) for n in "px"))


def of_two_outcomes(p: Array, x: Array, z: Array) -> Lottery:
    """x with probability p, and otherwise z."""
    x = np.where(p > 0, x, z)
    z = np.where(p < 1, z, x)
    chances = np.select([x > z, x < z], [[1 - p, p], [p, 1 - p]], [np.ones_like(x), 0 * x])
    return Lottery(chances, np.array([np.minimum(x, z), np.maximum(x, z)]))


def for_parameters(lottery: Lottery) -> Lottery:
    """With an axis for the rows of the parameters."""
    p, x = lottery
    return Lottery(p[:, None], x[:, None]) if p.ndim == 2 else lottery


def rows_joined(first: Columns, second: Columns) -> dict[str, Array]:
    """The rows of two designs, whose lotteries may differ in their numbers of outcomes."""
    joined = {
        n: np.append(first[n], second[n])
        for n in first
        if n in second and (is_side(n) or not is_part(n))
    }
    for stem in [n for n in joined if has_lottery(n, first) and has_lottery(n, second)]:
        both = [lottery_in(columns, [stem]) for columns in (first, second)]
        for i in range(max(len(p) for p, _ in both)):
            last = [min(i, len(p) - 1) for p, _ in both]
            pairs = list(zip(both, last, strict=True))
            joined[part(stem, f"p{i}")] = np.concatenate([p[j] * (i == j) for (p, _), j in pairs])
            joined[part(stem, f"x{i}")] = np.concatenate([x[j] for (_, x), j in pairs])
    return joined
