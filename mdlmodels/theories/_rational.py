"""Rational choice as an area theory."""

import math
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import permutations, product
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import DisjointSet

from mdlmodels._errors import DataError
from mdlmodels._types import Data
from mdlmodels.data._labels import finder, read_labels
from mdlmodels.models._profile import AreaTheory

Menus = Sequence[tuple[Any, ...]]
_MOST_ALTERNATIVES, _MOST_PROFILES = 9, 100_000


class RationalChoice(AreaTheory):
    """The choice profiles that some strict preference explains.

    A subject's outcome is one choice from each menu, in the menus' order: a tuple, or text such
    as ``"a,c,b"`` or ``"acb"``. `endog` may also be a table with a column a menu.

    Parameters
    ----------
    menus : sequence of sequences
        Counting the rational profiles is immediate for unlinked menus and for all pairs of a
        set. Otherwise each linked set of menus may have up to 9 alternatives or 100,000 profiles.
    miss : "double", "single" or float
        As in `AreaTheory`.

    Examples
    --------
    >>> results = mdl.RationalChoice(["aba", "abc"], menus=["ab", "bc", "ac"]).fit()
    >>> results.hit_rate, results.area
    (0.5, 0.75)
    """

    options: ClassVar[Mapping[str, Any]] = {"menus": None}
    menus: Any

    def __init__(
        self, endog: ArrayLike | None, exog: Data | ArrayLike | None = None, **options: Any
    ) -> None:
        if (
            isinstance(endog, pd.DataFrame)
            and endog.shape[1] > 1
            or (
                not isinstance(endog, pd.Series | pd.DataFrame)
                and np.ndim(np.array(endog, dtype=object)) == 2
            )
        ):
            table = pd.DataFrame(endog)
            profiles = pd.Series(
                list(table.itertuples(index=False, name=None)), table.index, name="profile"
            )
            endog = profiles.mask(table.isna().any(axis=1))
        super().__init__(endog, exog, **options)

    def resolve_options(self) -> None:
        """Derive the possible and the rational profiles from the menus."""
        if (
            self.menus is None
            or isinstance(self.menus, str)
            or not all(hasattr(m, "__iter__") for m in self.menus)
        ):
            raise DataError('menus must be a list of menus, such as [("a", "b"), ("b", "c")].')
        menus = [
            sorted(m, key=str) if isinstance(m, set | frozenset) else list(m) for m in self.menus
        ]
        self.menus = tuple(read_labels(menu, "Each of the menus", 10_000) for menu in menus)
        total = math.prod(map(len, self.menus))
        self.n_predicted = count_rational(self.menus)
        self.outcomes = tuple(product(*self.menus)) if total <= 4096 else total
        self.predicted = _Explains(self.menus)
        super().resolve_options()

    def parse_outcome(self, cell: object) -> tuple[Any, ...]:
        """The choices that a tuple or a text spells.

        Parameters
        ----------
        cell : object
            One outcome, as the data spell it.

        Returns
        -------
        tuple
            The choice from each menu.
        """
        parts = cell if isinstance(cell, tuple) else re.split(r"\s*[,;|]\s*|\s+", str(cell).strip())
        if len(parts) == 1 < len(self.menus) and isinstance(parts[0], str):
            parts = list(parts[0])
        picks = [finder(menu)(part) for menu, part in zip(self.menus, parts, strict=False)]
        if len(parts) != len(self.menus) or None in picks:
            raise ValueError(
                f"this is not a choice from each of the {len(self.menus)} menus, in their order. "
                "Correct it."
            )
        return tuple(menu[pick] for menu, pick in zip(self.menus, picks, strict=True))


class _Explains:
    """Whether a profile's revealed preferences have no cycle."""

    def __init__(self, menus: Menus) -> None:
        self._menus = menus

    def __call__(self, profile: Sequence[Any]) -> bool:
        graph: TopologicalSorter[Any] = TopologicalSorter()
        for choice, menu in zip(profile, self._menus, strict=True):
            graph.add(choice, *(other for other in menu if other != choice))
        try:
            graph.prepare()
        except CycleError:
            return False
        return True


def count_rational(menus: Menus) -> int:
    count, linked = 1, list(menus)
    # A menu that shares at most one alternative with the others can be in no cycle.
    while True:
        uses = Counter(alternative for menu in linked for alternative in menu)
        is_loose = [sum(uses[alternative] > 1 for alternative in menu) <= 1 for menu in linked]
        if not any(is_loose):
            break
        count *= math.prod(len(menu) for menu, loose in zip(linked, is_loose, strict=True) if loose)
        linked = [menu for menu, loose in zip(linked, is_loose, strict=True) if not loose]
    sets = DisjointSet(uses)
    for menu in linked:
        for alternative in menu:
            sets.merge(menu[0], alternative)
    parts = [([menu for menu in linked if menu[0] in part], list(part)) for part in sets.subsets()]
    # Every part is checked against the limits before any is counted.
    return count * math.prod(counter() for counter in [_counter(*part) for part in parts])


def _counter(menus: Menus, alternatives: list[Any]) -> Callable[[], int]:
    size, profiles = len(alternatives), math.prod(map(len, menus))
    if len({frozenset(menu) for menu in menus if len(menu) == 2}) == math.comb(size, 2):
        return lambda: math.factorial(size)
    if profiles <= _MOST_PROFILES and (size > _MOST_ALTERNATIVES or profiles < 2000):
        return lambda: sum(map(_Explains(menus), product(*menus)))
    if size > _MOST_ALTERNATIVES:
        raise DataError(
            f"These menus link {size} alternatives, and their rational profiles must be "
            "enumerated. "
            f"The limit is {_MOST_ALTERNATIVES} alternatives or {_MOST_PROFILES:,} profiles. Split "
            "the menus, or give an AreaTheory the count as n_predicted."
        )

    def by_orders() -> int:
        ranks = np.array(list(permutations(range(size))), dtype=np.int8)
        codes = np.zeros(len(ranks), dtype=np.int64)
        for menu in menus:
            choices = ranks[:, [alternatives.index(a) for a in menu]].argmin(axis=1)
            codes = pd.factorize(codes * len(menu) + choices)[0]
        return int(codes.max()) + 1

    return by_orders
