"""A model's data, checked and copied once, so that inner code can trust them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, DataWarning, listing, warn
from mdlmodels.base._columns import is_blank, row_codes, rows_error, to_numbers
from mdlmodels.base._formula import Formula, pick
from mdlmodels.numerics._arrays import Array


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
        return {name: column[self.counts > 0] for name, column in self.points.items()}


@dataclass(frozen=True)
class Sample:
    #: By the model's design names.
    columns: dict[str, Array]
    #: What the user calls each design column, and the outcome.
    labels: dict[str, Any]
    outcome_label: str
    #: Where each design column stood among the columns given.
    positions: dict[str, int]
    #: Numbers, or positions among a model's alternatives; None for a design alone.
    outcomes: Array | None
    weights: Array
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
    def nobs(self) -> int:
        return int(self.weights.sum())

    @cached_property
    def design(self) -> Design:
        codes, examples = row_codes(list(self.columns.values()), len(self))
        points = {name: column[examples] for name, column in self.columns.items()}
        return Design(points, np.bincount(codes, self.weights), codes)

    def require_outcomes(self) -> Array:
        if self.outcomes is None:
            raise DataError(
                "This model has a design but no outcomes, so it has only comp() and simulate(). "
                'Name the outcome on the left of the formula, as in "y ~ ...".'
            )
        return self.outcomes

    def take(self, rows: Array) -> "Sample":
        return replace(
            self,
            columns={name: column[rows] for name, column in self.columns.items()},
            outcomes=None if self.outcomes is None else self.outcomes[rows],
            weights=self.weights[rows],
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
        ranks = [_ranks(column) for column in columns]
        codes, examples = row_codes(ranks, len(self))
        levels = [np.asarray(column.iloc[examples]) for column in columns]
        names = [column.name for column in columns]
        if len(columns) == 1:
            return codes, pd.Index(levels[0], name=names[0])
        return codes, pd.MultiIndex.from_arrays(levels, names=names)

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
        if len(key) == len(self) and not _differs(key, self.index, self.is_labelled):
            return as_series(key, option)
        return align(key, self.given_index, self.is_labelled, option).iloc[self.kept]


def _ranks(column: pd.Series) -> Array:
    try:
        return pd.factorize(column, sort=True)[0]
    except TypeError:  # labels of mixed types have no order
        return pd.factorize(column)[0]


def _differs(values: Any, index: pd.Index, is_labelled: bool) -> bool:
    return is_labelled and isinstance(values, pd.Series) and not values.index.equals(index)


def as_series(values: Any, what: str) -> pd.Series:
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asanyarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise DataError(f"{what} must have one value for each row, not shape {np.shape(values)}.")
    return values if isinstance(values, pd.Series) else pd.Series(values)


def align(values: Any, index: pd.Index, is_labelled: bool, what: str) -> pd.Series:
    """One value for each row: a Series by its labels, anything else by position."""
    series = as_series(values, what)
    if _differs(values, index, is_labelled):
        if series.index.is_unique and index.is_unique and index.isin(series.index).all():
            return series.loc[index]
        raise DataError(
            f"The index of {what} does not match the data's. Give both the same index, or "
            "pass a plain array to match rows by position."
        )
    if len(series) != len(index):
        raise DataError(
            f"{what} has {len(series):,} values, but the data have {len(index):,} rows."
        )
    return series.set_axis(index)


def as_frame(exog: Any) -> pd.DataFrame:
    if isinstance(exog, pd.DataFrame):
        return exog
    if isinstance(exog, pd.Series):
        return exog.to_frame()
    try:
        return pd.DataFrame(exog)
    except (TypeError, ValueError) as error:
        raise DataError(f"The data cannot be read as a table with a row each: {error}") from None


def match_design(
    labels: Sequence[Any], design: Sequence[str] | None, optional: Sequence[str], model: str
) -> dict[str, int]:
    """The position among `labels` of each design column: by name if all match, else in order."""
    if design is None:
        return {f"_x{position}": position for position in range(len(labels))}
    if not len(design) <= len(labels) <= len(design) + len(optional):
        wanted = listing([*design, *(f"optionally {name}" for name in optional)]) or "none"
        raise DataError(
            f"{model} takes these design columns, in this order: {wanted}. It got "
            f"{len(labels)}: {listing(labels) or 'none'}. There is no intercept."
        )
    names = [*design, *optional][: len(labels)]
    if set(labels) == set(names):
        return {name: list(labels).index(name) for name in names}
    for name, label in zip(names, labels, strict=True):
        if label in names and label != name and list(labels).count(label) == 1:
            warn(
                f"The column {label!r} fills {model}'s {name!r}, because terms are read in the "
                f"order {listing(names)}. Reorder them, or rename the column if this is intended.",
                DataWarning,
            )
            break
    return {name: position for position, name in enumerate(names)}


def read_sample(
    endog: Any,
    exog: Any,
    *,
    match: Callable[[Sequence[Any]], Mapping[str, int]],
    encode: Callable[[pd.Series, str], Array],
    freq_weights: Any,
    missing: str,
) -> Sample:
    if missing not in ("drop", "raise", "none"):
        raise DataError(f'missing must be "drop" or "raise", not {missing!r}.')
    if endog is None and exog is None:
        raise DataError("The model got neither outcomes nor a design. Pass at least one.")
    frame = as_frame(exog) if exog is not None else as_series(endog, "endog").to_frame().iloc[:, :0]
    is_labelled = isinstance(exog, pd.DataFrame | pd.Series)
    if not is_labelled and isinstance(endog, pd.DataFrame | pd.Series) and len(endog) == len(frame):
        frame, is_labelled = frame.set_axis(endog.index), True
    index = frame.index
    given: dict[str, tuple[Any, Array]] = {}
    weights = np.ones(len(index))
    if freq_weights is not None:
        if isinstance(freq_weights, str):
            frame, freq_weights = (
                frame.drop(columns=freq_weights, errors="ignore"),
                pick(frame, freq_weights),
            )
        weights = _frequencies(align(freq_weights, index, is_labelled, "freq_weights"))
        given["weights"] = (getattr(freq_weights, "name", None) or "freq_weights", weights)
    positions = match(list(frame.columns))
    labels = {name: frame.columns[position] for name, position in positions.items()}
    columns = {
        name: to_numbers(frame.iloc[:, position], _shown(labels[name], name))
        for name, position in positions.items()
    }
    given |= {f"_{name}": (_shown(labels[name], name), columns[name]) for name in columns}
    outcomes, outcome_label = None, "y"
    if endog is not None:
        one_column = as_series(endog, "endog") if isinstance(endog, pd.DataFrame) else endog
        series = align(one_column, index, is_labelled, "endog")
        outcome_label = "y" if series.name is None else str(series.name)
        outcomes = encode(series, outcome_label)
        given["outcomes"] = (outcome_label, outcomes)

    complete = np.ones(len(index), dtype=bool)
    for label, values in given.values():
        gaps = np.isnan(values)
        if gaps.any() and (missing != "drop" or gaps.all()):
            fix = "" if gaps.all() else ', or drop such rows with missing="drop"'
            raise rows_error(label, values, index, gaps, f"the value is missing. Fill it in{fix}.")
        complete &= ~gaps
    if not weights[complete].sum():
        raise DataError("There are too few rows: not one is complete. Check the data.")
    everything = np.arange(len(index))
    sample = Sample(
        columns,
        labels,
        outcome_label,
        dict(positions),
        outcomes,
        weights,
        index,
        everything,
        is_labelled,
    )
    if complete.all():
        return sample
    return replace(sample.take(np.flatnonzero(complete)), dropped=int((~complete).sum()))


def _shown(label: Any, name: str) -> str:
    return label if isinstance(label, str) else name


def _frequencies(column: pd.Series) -> Array:
    label = str(column.name or "freq_weights")
    weights = to_numbers(column, label)
    if (bad := (weights < 0) | (weights % 1 > 0)).any():
        fix = "a frequency must be a whole number, zero or more. Sampling weights do not apply."
        raise rows_error(label, weights, column.index, bad, fix)
    return weights
