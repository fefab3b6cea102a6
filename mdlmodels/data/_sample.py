"""A model's data, checked and copied once, so that inner code can trust them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, MDLError
from mdlmodels.data._columns import (
    align,
    as_series,
    has_other_index,
    is_blank,
    pick,
    row_codes,
    rows_error,
)
from mdlmodels.data._doubts import warn_of_like_labels
from mdlmodels.data._formula import Formula
from mdlmodels.data._labels import decode
from mdlmodels.data._parts import is_side
from mdlmodels.data._sides import Sides
from mdlmodels.data._units import Units
from mdlmodels.numerics._arrays import ALL, Array, Columns, take_rows


@dataclass(frozen=True)
class Design:
    """The distinct rows of the design columns."""

    points: dict[str, Array]
    #: How many observations each point has, and each row's point.
    counts: Array
    point_of_row: Array

    @property
    def observed(self) -> dict[str, Array]:
        """The points whose frequency is not zero."""
        return take_rows(self.points, self.counts > 0)


@dataclass(frozen=True)
class Arrangement:
    """The complete ones among some rows of a user's table, as observations."""

    columns: dict[str, Array]
    #: The positions of those rows.
    rows: Array

    def by_row(self, predictions: Array) -> Array:
        """From predictions with the observations on the last axis."""
        return predictions.T


@dataclass(frozen=True)
class Sample:
    #: By the model's design names.
    columns: dict[str, Array]
    #: What the user calls each design column, and the outcome.
    labels: dict[str, Any]
    outcome_label: str
    #: Where each design column stood among the columns given.
    positions: dict[str, int]
    #: Numbers, or positions among `levels`; None for a design alone.
    outcomes: Array | None
    levels: Sequence[Any] | None
    units: Units
    #: The labels of all rows given, and the positions of those in use.
    given_index: pd.Index
    kept: Array
    #: Whether the rows and the design columns came with labels.
    is_labelled: bool
    dropped: int = 0
    formula: Formula | None = None
    #: The formula's data, for columns that are named later, such as groups.
    frame: pd.DataFrame | None = None
    #: The rows from which the formula's transforms learn.
    training: pd.DataFrame | None = None
    sides: Sides | None = None
    #: Sentences on what was changed in the data, and on doubts about them.
    remarks: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def index(self) -> pd.Index:
        return (
            self.given_index[self.kept]
            if len(self.kept) < len(self.given_index)
            else self.given_index
        )

    @property
    def as_given(self) -> "Sample":
        """With the rows of the user's table, of which several may make one observation."""
        return self

    def arrange(self, columns: Columns, count: int) -> Arrangement:
        """New rows of the user's table, as observations."""
        rows = np.flatnonzero(~np.isnan([np.zeros(count), *columns.values()]).any(axis=0))
        return Arrangement(take_rows(columns, rows), rows)

    def to_rows(self, values: Array) -> Array:
        """For each row of the user's table, the value of its observation."""
        return values

    def by_row(self, drawn: Array) -> Array:
        """Drawn outcomes, with the last axis in the rows of the user's table."""
        return drawn

    @property
    def weights(self) -> Array:
        return self.units.weights

    @property
    def nobs(self) -> int:
        return int(self.weights.sum())

    @property
    def observed_rows(self) -> Array:
        """The row of each observation."""
        return np.repeat(np.arange(len(self)), self.weights.astype(int))

    @cached_property
    def design(self) -> Design:
        codes, examples = row_codes(list(self.columns.values()), len(self))
        points = take_rows(self.columns, examples)
        return Design(points, np.bincount(codes, self.weights), codes)

    def require_outcomes(self) -> Array:
        if self.outcomes is None:
            raise DataError(
                "This model has a design but no outcomes, so it has only comp() and simulate(). "
                'Name the outcome on the left of the formula, as in "y ~ ...".'
            )
        return self.outcomes

    def decode(self, outcomes: Array) -> Array:
        """Outcomes as the user writes them."""
        return outcomes if self.levels is None else decode(outcomes, self.levels)

    @property
    def endog(self) -> pd.Series | None:
        """The outcomes as a user would pass them."""
        if self.outcomes is None:
            return None
        return pd.Series(self.decode(self.outcomes), self.index, name=self.outcome_label)

    def arrays(self) -> tuple[Array, Array | None]:
        """Copies of the outcomes and the design, as statsmodels' endog and exog."""
        endog = np.full(len(self), np.nan) if self.outcomes is None else self.outcomes.copy()
        design = [column for name, column in self.columns.items() if not is_side(name)]
        return endog, np.column_stack(design) if design else None

    def recipe(self) -> dict[str, Any]:
        """What a file keeps: the rows and columns in use, and no others."""
        names = sorted(self.positions, key=self.positions.__getitem__)
        formula = self.formula
        training = None
        if formula is not None and self.training is not None:
            rows = ALL if formula.learns_from_data else slice(0)
            training = self.training[list(formula.columns)].iloc[rows]
        return {
            "index": self.index,
            "design": names,
            "labels": [self.labels[name] for name in names],
            "columns": [self.columns[name] for name in names],
            "outcomes": None if self.outcomes is None else self.decode(self.outcomes),
            **{n: getattr(self, n) for n in ("outcome_label", "weights", "dropped", "is_labelled")},
            "formula": formula and dict(vars(formula)),
            "training": training,
            "sides": self.sides and self.sides.recipe(),
            "remarks": self.remarks,
            "coding": "patsy",
        }

    def notes(self) -> list[str]:
        rows = "row was" if self.dropped == 1 else "rows were"
        dropped = [f"{self.dropped:,} incomplete {rows} dropped."] if self.dropped else []
        return [*dropped, *self.remarks]

    def described(self, **origin: Any) -> "Sample":
        """The same numbers, with other fields that say where they came from."""
        sample = replace(self, **origin)
        vars(sample)["design"] = self.design
        return sample

    def alone(self) -> "Sample":
        """With no trace of other rows or columns, so that it is cheap to send to a worker."""
        rows = np.arange(len(self))
        return replace(self, given_index=self.index, kept=rows, frame=None, training=None)

    def take(self, rows: Array) -> "Sample":
        return replace(
            self,
            columns=take_rows(self.columns, rows),
            outcomes=None if self.outcomes is None else self.outcomes[rows],
            units=self.units.take(rows),
            kept=self.kept[rows],
            dropped=0,
        )

    def groups(self, key: Any, option: str) -> tuple[Array, pd.Index]:
        """Each row's group number, and the groups' labels, from names of columns or an array."""
        is_names = isinstance(key, list | tuple) and 0 < len(key) != len(self)
        is_names = is_names and len(key) != len(self.given_index)
        if isinstance(key, list | tuple) and self.frame is not None:
            is_names |= all(isinstance(part, str) and part in self.frame.columns for part in key)
        parts = [key[name] for name in key] if isinstance(key, pd.DataFrame) else None
        columns = [self._aligned(p, option) for p in parts or (key if is_names and key else [key])]
        for column in columns:
            if (blank := is_blank(column)).any():
                fix = f"{option} is missing here. Fill it in, or drop these rows from the data."
                raise rows_error(str(column.name or option), column, self.index, blank, fix)
            warn_of_like_labels(column)
        ranks = [_ranks(column) for column in columns]
        codes, examples = row_codes(ranks, len(self))
        levels = [np.asarray(column.iloc[examples]) for column in columns]
        names = [column.name for column in columns]
        if len(columns) == 1:
            return codes, pd.Index(levels[0], name=names[0])
        return codes, pd.MultiIndex.from_arrays(levels, names=names)

    def clusters(self, groups: Any) -> Array:
        """Clusters numbered from zero. One that has only rows of zero frequency does not count."""
        codes, labels = self.groups(groups, "groups")
        if labels.nlevels > 1:  # statsmodels would read two columns as two-way clustering
            raise DataError(
                "groups has several columns, but clustering is one-way only. Give one column; for "
                "a cluster of each combination, make it with data.groupby(columns).ngroup()."
            )
        is_observed = np.bincount(codes, self.weights) > 0
        if is_observed.sum() < 2:
            raise DataError("groups has only one cluster. It takes at least two, and better 30.")
        return np.maximum(np.cumsum(is_observed) - 1, 0)[codes]

    def _aligned(self, key: Any, option: str) -> pd.Series:
        if np.ndim(key) == 0:
            if self.frame is None:
                raise DataError(
                    f"{option}={key!r} names a column, but the model was not built with "
                    f"from_formula. Pass the values themselves, as in {option}=data[{key!r}]."
                )
            if key not in self.frame.columns and key in self.frame.index.names:
                return self.frame.index.get_level_values(key).to_series().iloc[self.kept]
            return pick(self.frame, key).iloc[self.kept]
        if len(key) == len(self) and not has_other_index(key, self.index, self.is_labelled):
            return as_series(key, option)
        return align(key, self.given_index, self.is_labelled, option).iloc[self.kept]


def _ranks(column: pd.Series) -> Array:
    try:
        return pd.factorize(column, sort=True)[0]
    except TypeError:  # labels of mixed types have no order
        return pd.factorize(column)[0]


def shared_groups(samples: Iterable[Sample], key: Any, option: str) -> tuple[Array, pd.Index]:
    """Groups for samples of the same rows, from whichever of them knows the named columns."""
    found: list[tuple[Sample, tuple[Array, pd.Index]]] = []
    errors = []
    for sample in samples:
        if not any(sample.frame is other.frame for other, _ in found):
            try:
                found.append((sample, sample.groups(key, option)))
            except MDLError as error:
                errors.append((sample.frame is None, error))
    if not found:
        raise min(errors, key=lambda entry: entry[0])[1]
    if any(not np.array_equal(groups[0], found[0][1][0]) for _, groups in found):
        raise DataError(f"The models' data disagree on {option}. Build all from one DataFrame.")
    return found[0][1]


def require_same_data(samples: Mapping[Any, Sample]) -> None:
    """Refuse models whose likelihoods are of different rows or outcomes."""
    (first_name, a), *others = ((name, sample.as_given) for name, sample in samples.items())
    for name, b in others:
        if len(a) != len(b) or (a.is_labelled and b.is_labelled and not a.index.equals(b.index)):
            cause = f"different rows ({len(a):,} and {len(b):,}, after dropping incomplete ones)"
        elif not np.array_equal(a.weights, b.weights):
            cause = "rows of different frequencies"
        elif (a.outcomes is None) != (b.outcomes is None) or (
            a.outcomes is not None
            and not np.array_equal(a.decode(a.outcomes), b.decode(b.require_outcomes()))
        ):
            cause = f"different outcomes ({a.outcome_label!r} and {b.outcome_label!r})"
        else:
            continue
        raise DataError(
            f"{first_name} and {name} cannot be compared: they have {cause}. Build every model "
            "from the same outcome and the same complete rows, in the same order."
        )
