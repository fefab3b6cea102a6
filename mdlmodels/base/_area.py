"""Selten's area theories, as codes."""

import math
from collections.abc import Callable, Collection, Mapping
from fractions import Fraction
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, NotApplicableError, listing
from mdlmodels.base import _labels
from mdlmodels.base._profile import ProfileModel, Tabulated
from mdlmodels.base._profile_results import ProfileResults
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._parameters import as_count, as_number

#: Series by outcome exist up to this many outcomes. The measures need only counts.
LISTING_LIMIT = 1_000_000


class AreaResults(ProfileResults):
    """A fitted area theory.

    Attributes
    ----------
    hit_rate : float
        The share of subjects whose outcome is predicted.
    area, adjusted_area : float
        The share of outcomes that are predicted, and ``area + (1 - area) / C``.
    """

    model: "AreaTheory"

    @property
    def hit_rate(self) -> float:
        model = self.model
        return float(
            np.average(
                model._hits[model._sample.require_outcomes().astype(int)],
                weights=model._sample.weights,
            )
        )

    @property
    def area(self) -> float:
        return self.model._area_size / self.model._size

    @property
    def adjusted_area(self) -> float:
        return math.exp(self.model._log_sum() - math.log(self.model._size))

    def predictive_success(self) -> float:
        """Selten's measure: the hit rate minus the area."""
        return self.hit_rate - self.area

    def _extra_columns(self) -> dict[str, float]:
        columns = {name: getattr(self, name) for name in ("hit_rate", "area", "adjusted_area")}
        return columns | {"predictive_success": self.predictive_success()}


class AreaTheory(Tabulated):
    """A theory that predicts a set of outcomes. A hit has likelihood 1, and a miss 1/C.

    Parameters
    ----------
    outcomes : sequence, range or int
        The possible outcomes, or just their number.
    predicted : collection, or callable
        The predicted outcomes, or a function that says whether an outcome is one.
    n_predicted : int, optional
        How many are predicted; needed for a function over outcomes that cannot be listed.
    miss : "double", "single" or float
        C: the number of all outcomes, the number of unpredicted ones, or a given value.

    Examples
    --------
    >>> theory = mdl.AreaTheory(list("aabac"), outcomes=list("abcd"), predicted=["a"]).fit()
    >>> theory.hit_rate, theory.area
    (0.6, 0.25)
    """

    options: ClassVar[Mapping[str, Any]] = {
        "predicted": None,
        "n_predicted": None,
        "miss": "double",
        "k": 0,
    }
    predicted: Any
    n_predicted: int | None
    miss: Any
    k: int
    _area_size: int
    _log_miss: float

    def _configure(self) -> None:
        if isinstance(self.outcomes, Integral):
            self._count = (
                as_count(int(self.outcomes), "outcomes", 2)
                if self.outcomes < 2
                else int(self.outcomes)
            )
        elif isinstance(self.outcomes, range):
            self._count = _length(self.outcomes)
        else:
            self.outcomes = _labels.read_labels(self.outcomes, "outcomes", LISTING_LIMIT)
            self._count = len(self.outcomes)
        find = self._finder()
        if callable(self.predicted):
            if self.n_predicted is None and not self._is_listed:
                raise DataError(
                    "predicted is a function, so n_predicted must say how many it accepts."
                )
            count = (
                sum(map(bool, map(self.predicted, self._index)))
                if self.n_predicted is None
                else self.n_predicted
            )
        elif isinstance(self.predicted, range) and not isinstance(self.outcomes, tuple):
            count = _length(self.predicted)
            self._require_known([*self.predicted[:2], *self.predicted[-1:]], find)
        else:
            given = [self.predicted] if isinstance(self.predicted, str) else self.predicted
            if not hasattr(given, "__iter__"):
                raise DataError(
                    f"predicted must list outcomes, or be a function of one; not {given!r}."
                )
            given = [tuple(label) if isinstance(label, list) else label for label in given]
            self._require_known(given, find)
            self.predicted = tuple(dict.fromkeys(find(label) for label in given))
            count = len(self.predicted)
        if not isinstance(count, Integral) or not 0 <= count <= self._count:
            raise DataError(f"The theory predicts {count!r} outcomes, but there are {self._count}.")
        self._area_size = int(count)
        self._log_miss = -math.log(self._miss_constant())

    def _require_known(self, labels: Collection[Any], find: Callable[[Any], Any]) -> None:
        if strange := [label for label in labels if find(label) is None]:
            raise DataError(f"predicted has {listing(strange)}, which is not among the outcomes.")

    def _finder(self) -> Callable[[Any], Any]:
        """A function from a cell to its outcome, or None."""
        outcomes = self.outcomes
        if isinstance(outcomes, tuple):
            position = _labels.finder(outcomes)
            return lambda cell: None if (found := position(cell)) is None else outcomes[found]
        if isinstance(outcomes, range):

            def find(cell: Any) -> int | None:
                number = _labels.plain(cell)
                is_whole = isinstance(number, int) or (
                    isinstance(number, float) and number.is_integer()
                )
                return int(number) if is_whole and int(number) in outcomes else None

            return find
        # Nothing says how these outcomes are spelt, so a function sees them as they are.
        return (lambda cell: cell) if callable(self.predicted) else _labels.plain

    def _miss_constant(self) -> float:
        unpredicted = self._count - self._area_size
        if isinstance(self.miss, str):
            if self.miss not in ("double", "single"):
                raise DataError(f'miss must be "double", "single" or a number, not {self.miss!r}.')
            return self._count if self.miss == "double" else max(unpredicted, 1)
        constant = self.miss if isinstance(self.miss, int) else as_number(self.miss, "miss")
        if not max(unpredicted, 1) <= constant < math.inf or (
            not self._area_size and constant != self._count
        ):
            raise DataError(
                f"miss = {constant:g} gives no distribution: C must be at least the number of "
                f"unpredicted outcomes, {unpredicted}, and equal to it if nothing is predicted."
            )
        return constant

    def _encode(self, column: pd.Series, label: str) -> Array:
        """Positions among the outcomes that occur, since the possible ones may be countless."""
        seen: dict[Any, int] = {}
        find = self._finder()

        def position(cell: Any) -> int | None:
            return None if (outcome := find(cell)) is None else seen.setdefault(outcome, len(seen))

        codes = _labels.encode(
            column, label, position, f"this is not {self._expected}. Correct it."
        )
        self._seen, self._hits = tuple(seen), self._are_hits(seen)
        hits, misses = int(self._hits.sum()), int((~self._hits).sum())
        if hits > self._area_size or misses > self._count - self._area_size:
            raise DataError(
                f"The data have {hits} distinct hits and {misses} distinct misses, more than "
                f"{self._area_size} predicted among {self._count} outcomes allow. Correct the "
                "counts."
            )
        return codes

    @property
    def _expected(self) -> str:
        is_tuple = isinstance(self.outcomes, tuple)
        return f"one of the outcomes, {listing(self.outcomes) if is_tuple else self.outcomes}"

    def _are_hits(self, outcomes: Any) -> Array:
        predicted = self.predicted
        if isinstance(predicted, range):
            return np.array(
                [isinstance(x, Integral) and int(x) in predicted for x in outcomes], dtype=bool
            )
        test = predicted if callable(predicted) else set(predicted).__contains__
        return np.array([bool(test(outcome)) for outcome in outcomes], dtype=bool)

    def _decode(self, outcomes: Array) -> Array:
        return _labels.decode(outcomes, self._seen)

    @property
    def _is_listed(self) -> bool:  # type: ignore[override]
        return not isinstance(self.outcomes, Integral) and self._count <= LISTING_LIMIT

    @property
    def _index(self) -> pd.Index:
        if not self._is_listed:
            raise NotApplicableError(
                f"A Series by outcome needs the outcomes listed, and at most {LISTING_LIMIT:,} of "
                "them. The hit rate, the area and all four measures need only their number."
            )
        return super()._index

    @property
    def _size(self) -> int:
        return self._count

    @property
    def _k(self) -> int:
        return self.k

    @property
    def _results_class(self) -> type[ProfileResults]:
        return AreaResults

    def _predicted_outcomes(self) -> Array:
        return self._are_hits(self._index)

    def _log_maxima(self) -> Array:
        return np.where(self._predicted_outcomes(), 0.0, self._log_miss)

    def _estimates(self) -> pd.DataFrame:
        return pd.DataFrame({"predicted": self._predicted_outcomes()}, self._index)

    def _log_sum(self) -> float:
        # Exact fractions, since the counts may be beyond floating point.
        total = self._area_size + (self._count - self._area_size) / Fraction(self._miss_constant())
        return math.log(total.numerator) - math.log(total.denominator)

    def _row_maxima(self) -> Array:
        return np.where(self._hits, 0.0, self._log_miss)[
            self._sample.require_outcomes().astype(int)
        ]

    def _family_notes(self) -> list[str]:
        how = f"{self.miss} counting" if isinstance(self.miss, str) else "given"
        return [
            *super()._family_notes(),
            f"A miss has likelihood 1/{math.exp(min(-self._log_miss, 700)):.6g} ({how}); k is "
            "that of "
            "the deterministic theory behind the area, if any.",
        ]


def _length(numbers: range) -> int:
    """len() overflows beyond 2**63."""
    return max(0, -((numbers.start - numbers.stop) // numbers.step))


def area_of(model: ProfileModel, predicted: Collection[Any], miss: Any) -> AreaTheory:
    """An area theory on the same rows and outcomes as `model`."""
    sample = model._sample
    outcomes = (
        None
        if sample.outcomes is None
        else pd.Series(model._decode(sample.outcomes), sample.index, name=sample.outcome_label)
    )
    theory = AreaTheory(
        outcomes,
        pd.DataFrame(index=sample.index),
        freq_weights=sample.weights,
        outcomes=model.outcomes,
        predicted=predicted,
        miss=miss,
        k=model._deterministic_k if predicted else 0,
    )
    theory._borrow_rows(sample)
    return theory
