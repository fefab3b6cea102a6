"""Selten's area theories as codes: a hit has likelihood 1, and a miss 1/C."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from mdlmodels._arguments import as_count, as_number
from mdlmodels._errors import DataError, NotApplicableError, listing
from mdlmodels.data._labels import encode, finder, plain, read_labels
from mdlmodels.data._sample import Sample
from mdlmodels.families._hooks import Hooks
from mdlmodels.families.profile._family import LISTING_LIMIT, Maxima, ProfileFamily
from mdlmodels.numerics._arrays import Array


@dataclass(frozen=True)
class AreaFamily(ProfileFamily, Maxima):
    """`outcomes` is a tuple, a range, or their number. `predicted` lists some, or tests one."""

    predicted: Any
    n_predicted: int | None
    miss: Any
    #: The subclass's own reading of a cell, which raises a ValueError for a bad one.
    parse: Callable[[Any], Any] | None

    @classmethod
    def read(cls, outcomes: Any, *options: Any) -> Self:
        """From the options as users give them."""
        if isinstance(outcomes, Integral):
            as_count(min(int(outcomes), 2), "outcomes", 2)
        elif not isinstance(outcomes, range):
            outcomes = read_labels(outcomes, "outcomes", LISTING_LIMIT)
        family = cls(outcomes, True, *options)
        family = replace(family, predicted=family.read_predicted())
        if not isinstance(family.area, Integral) or not 0 <= family.area <= family.size:
            raise DataError(
                f"The theory predicts {family.area!r} outcomes, but there are {family.size}."
            )
        family.miss_constant()
        return family

    def read_predicted(self) -> Any:
        given, find = self.predicted, self._finder()
        if callable(given):
            if self.n_predicted is None and not self.is_listed:
                raise DataError(
                    "predicted is a function, so n_predicted must say how many it accepts."
                )
            return given
        is_range = isinstance(given, range) and not isinstance(self.outcomes, tuple)
        if not hasattr(given, "__iter__"):
            raise DataError(
                f"predicted must list outcomes, or be a function of one; not {given!r}."
            )
        labels = (
            [*given[:2], *given[-1:]] if is_range else [given] if isinstance(given, str) else given
        )
        labels = [tuple(label) if isinstance(label, list) else label for label in labels]
        if strange := [label for label in labels if find(label) is None]:
            raise DataError(f"predicted has {listing(strange)}, which is not among the outcomes.")
        return given if is_range else tuple(dict.fromkeys(map(find, labels)))

    @property
    def size(self) -> int:
        return int(self.outcomes) if isinstance(self.outcomes, Integral) else _length(self.outcomes)

    @cached_property
    def area(self) -> int:
        """How many outcomes are predicted."""
        if not callable(self.predicted):
            return _length(self.predicted)
        count = self.are_hits(self.index).sum() if self.n_predicted is None else self.n_predicted
        return int(count) if isinstance(count, Integral) else count

    @property
    def is_listed(self) -> bool:
        return not isinstance(self.outcomes, Integral) and self.size <= LISTING_LIMIT

    @property
    def index(self) -> pd.Index:
        if not self.is_listed:
            raise NotApplicableError(
                f"A Series by outcome needs the outcomes listed, and at most {LISTING_LIMIT:,} of "
                "them. The hit rate, the area and all four measures need only their number."
            )
        return super().index

    def _finder(self) -> Callable[[Any], Any]:
        """A function from a cell to its outcome, or None."""
        outcomes = self.outcomes
        if isinstance(outcomes, tuple):
            position = finder(outcomes)
            return lambda cell: None if (found := position(cell)) is None else outcomes[found]
        if isinstance(outcomes, range):

            def find(cell: Any) -> int | None:
                number = plain(cell)
                is_whole = isinstance(number, int) or (
                    isinstance(number, float) and number.is_integer()
                )
                return int(number) if is_whole and int(number) in outcomes else None

            return find
        # Nothing says how these outcomes are spelt, so a function sees them as they are.
        return (lambda cell: cell) if callable(self.predicted) else plain

    def miss_constant(self) -> float:
        unpredicted = self.size - self.area
        if isinstance(self.miss, str):
            if self.miss not in ("double", "single"):
                raise DataError(f'miss must be "double", "single" or a number, not {self.miss!r}.')
            return self.size if self.miss == "double" else max(unpredicted, 1)
        constant = self.miss if isinstance(self.miss, int) else as_number(self.miss, "miss")
        if not max(unpredicted, 1) <= constant < math.inf or (
            not self.area and constant != self.size
        ):
            raise DataError(
                f"miss = {constant:g} gives no distribution: C must be at least the number of "
                f"unpredicted outcomes, {unpredicted}, and equal to it if nothing is predicted."
            )
        return constant

    def encode(self, column: pd.Series, label: str) -> tuple[Array, Sequence[Any]]:
        """Positions among the outcomes that occur, since the possible ones may be countless."""
        seen: dict[Any, int] = {}
        find, known = self._finder(), self.outcomes

        def position(cell: Any) -> int | None:
            outcome = find(self.parse(cell) if self.parse else cell)
            return None if outcome is None else seen.setdefault(outcome, len(seen))

        shown = listing(known) if isinstance(known, tuple) else known
        problem = f"this is not one of the outcomes, {shown}. Correct it."
        codes = encode(column, label, position, problem)
        hits = int(self.are_hits(seen).sum())
        if hits > self.area or len(seen) - hits > self.size - self.area:
            raise DataError(
                f"The data have {hits} distinct hits and {len(seen) - hits} distinct misses, more "
                f"than {self.area} predicted among {self.size} outcomes allow. Correct the counts."
            )
        return codes, tuple(seen)

    def are_hits(self, outcomes: Any) -> Array:
        predicted = self.predicted
        if isinstance(predicted, range):
            return np.array(
                [isinstance(x, Integral) and int(x) in predicted for x in outcomes], dtype=bool
            )
        test = predicted if callable(predicted) else set(predicted).__contains__
        return np.array([bool(test(outcome)) for outcome in outcomes], dtype=bool)

    def formula_hook(self, hooks: Hooks) -> None:
        return None

    @property
    def maxima(self) -> Maxima:
        return self

    def predicted_outcomes(self) -> Array:
        return self.are_hits(self.index)

    def logs(self, outcomes: Iterable[Any]) -> Array:
        return np.where(self.are_hits(outcomes), 0.0, -math.log(self.miss_constant()))

    def log_sum(self) -> float:
        # Exact fractions, since the counts may be beyond floating point.
        total = self.area + (self.size - self.area) / Fraction(self.miss_constant())
        return math.log(total.numerator) - math.log(total.denominator)

    def estimates(self) -> pd.DataFrame:
        return pd.DataFrame({"predicted": self.are_hits(self.index)}, self.index)

    def notes(self, sample: Sample) -> list[str]:
        how = f"{self.miss} counting" if isinstance(self.miss, str) else "given"
        constant = math.exp(min(math.log(self.miss_constant()), 700))
        return [
            *super().notes(sample),
            f"A miss has likelihood 1/{constant:.6g} ({how}); k is that of the deterministic "
            "theory behind the area, if any.",
        ]


def _length(items: Any) -> int:
    """len() of a range overflows beyond 2**63."""
    if isinstance(items, range):
        return max(0, -((items.start - items.stop) // items.step))
    return len(items)
