"""Rows as users give them: to a constructor, with a formula, or for a prediction."""

import inspect
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mdlmodels._errors import DataError, DataWarning, listing, warn
from mdlmodels.data._columns import align, as_series, pick, rows_error, to_numbers
from mdlmodels.data._doubts import read_notes, warn_of_like_labels, warn_of_missing_codes
from mdlmodels.data._formula import Formula
from mdlmodels.data._parts import AVAILABLE, SITUATION, is_part, is_side, part, parts_of, user_name
from mdlmodels.data._sample import Sample
from mdlmodels.data._sides import Sides, where_available
from mdlmodels.data._syntax import INTERCEPT, names_in
from mdlmodels.data._units import Units
from mdlmodels.numerics._arrays import Array


def _caller_scope(eval_env: Any) -> Mapping[str, Any]:
    """The variables of the first caller outside the package, or of `eval_env`."""
    if not isinstance(eval_env, int):
        return getattr(eval_env, "namespace", eval_env) or {}
    frame = inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "mdlmodels":
        frame = frame.f_back
    for _ in range(eval_env):
        frame = frame.f_back if frame else None
    return ChainMap(dict(frame.f_locals), frame.f_globals) if frame and eval_env >= 0 else {}


def _subset_rows(subset: Any, index: pd.Index) -> Array | slice:
    if subset is None:
        return slice(None)
    if types.is_bool_dtype(pd.Series(subset).dtype):
        return np.flatnonzero(align(subset, index, True, "subset").fillna(False).to_numpy(bool))
    labels = pd.Index(subset)
    if labels.has_duplicates or not labels.isin(index).all():
        raise DataError(
            "subset must be a mask of True and False, or distinct labels of the data's rows. "
            "For a column of 0 and 1, write subset=column == 1."
        )
    return np.flatnonzero(index.isin(labels))


def as_frame(exog: Any) -> pd.DataFrame:
    if isinstance(exog, pd.DataFrame):
        return exog
    if isinstance(exog, pd.Series):
        return exog.to_frame()
    if hasattr(exog, "schema"):  # a table of polars or Arrow, which pandas would read by position
        exog = exog.collect() if hasattr(exog, "collect") else exog
        names = getattr(exog, "column_names", None) or exog.columns
        exog = {name: np.asarray(exog[name]) for name in names}
    elif hasattr(exog, "name") and hasattr(exog, "to_numpy"):
        return as_series(exog, "exog").to_frame()
    try:
        return pd.DataFrame(exog)
    except (TypeError, ValueError) as error:
        raise DataError(f"The data cannot be read as a table with a row each: {error}") from None


def match_design(
    labels: Sequence[Any], design: Sequence[str] | None, optional: Sequence[str], model: str
) -> dict[str, int]:
    """The position among `labels` of each design column, and of each part and side column."""
    main = [position for position, label in enumerate(labels) if not is_part(label)]
    found = _match_names([labels[position] for position in main], design, optional, model)
    positions = {name: main[position] for name, position in found.items()}
    for name, position in list(positions.items()):
        for own, label in parts_of(str(labels[position]), labels).items():
            positions[part(name, own)] = list(labels).index(label)
    return positions | {label: place for place, label in enumerate(labels) if is_side(label)}


def _match_names(
    labels: Sequence[Any], design: Sequence[str] | None, optional: Sequence[str], model: str
) -> dict[str, int]:
    """By name if all match, else in order."""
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
    encode: Callable[[pd.Series, str], tuple[Array, Sequence[Any] | None]],
    freq_weights: Any,
    missing: str,
    sides: Mapping[str, Any],
    design: Sequence[str],
) -> Sample:
    """`sides` gives names or values for the side columns, where `exog` does not hold them yet."""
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
    frame, found = _with_sides(frame, is_labelled, sides, design)
    is_absent = np.asarray(frame.get(AVAILABLE, np.ones(len(index))) == 0)
    positions = match(list(frame.columns))
    labels = {name: frame.columns[position] for name, position in positions.items()}
    columns = {
        name: to_numbers(frame.iloc[:, position], _shown(labels[name], name))
        for name, position in positions.items()
    }
    given |= {f"_{name}": (_shown(labels[name], name), columns[name]) for name in columns}
    outcomes, levels, outcome_label = None, None, "y"
    if endog is not None:
        one_column = as_series(endog, "endog") if isinstance(endog, pd.DataFrame) else endog
        series = align(one_column, index, is_labelled, "endog")
        outcome_label = "y" if series.name is None else str(series.name)
        outcomes, levels = encode(series, outcome_label)
        given["outcomes"] = (outcome_label, outcomes)

    complete = np.ones(len(index), dtype=bool)
    for label, values in given.values():
        values[is_absent & np.isnan(values)] = 0
        gaps = np.isnan(values)
        if gaps.any() and (missing != "drop" or gaps.all()):
            fix = "" if gaps.all() else ', or drop such rows with missing="drop"'
            raise rows_error(label, values, index, gaps, f"the value is missing. Fill it in{fix}.")
        complete &= ~gaps
    if SITUATION in columns:
        complete &= ~np.isin(columns[SITUATION], columns[SITUATION][~complete])
    if not weights[complete].sum():
        raise DataError("There are too few rows: not one is complete. Check the data.")
    everything = np.arange(len(index))
    sample = Sample(
        columns,
        labels,
        outcome_label,
        dict(positions),
        outcomes,
        levels,
        Units(weights),
        index,
        everything,
        is_labelled,
        sides=found,
    )
    if complete.all():
        return sample
    return replace(sample.take(np.flatnonzero(complete)), dropped=int((~complete).sum()))


def check_for_codes(sample: Sample, *, with_outcomes: bool) -> None:
    columns = {_shown(sample.labels[n], n): c for n, c in sample.columns.items() if n != SITUATION}
    if with_outcomes and sample.outcomes is not None and sample.levels is None:
        columns[sample.outcome_label] = sample.outcomes
    if (used := sample.weights * sample.columns.get(AVAILABLE, 1) > 0).any():
        warn_of_missing_codes({label: values[used] for label, values in columns.items()})


def _with_sides(
    frame: pd.DataFrame, is_labelled: bool, wanted: Mapping[str, Any], design: Sequence[str]
) -> tuple[pd.DataFrame, Sides | None]:
    wanted = {n: given for n, given in wanted.items() if n not in frame and not parts_of(n, frame)}
    if not wanted:
        return frame, None
    sides, source = Sides.read(wanted, frame, is_labelled, _caller_scope(0))
    sides = sides.trained(source)
    columns = sides.evaluate(source, is_fitted=True)
    frame = frame.drop(columns=[n for n in sides.columns if n not in design], errors="ignore")
    return joined(where_available(frame, columns, frame.columns), columns), sides


def joined(frame: pd.DataFrame, sides: pd.DataFrame) -> pd.DataFrame:
    return frame.assign(**{str(name): column.array for name, column in sides.items()})


def _shown(label: Any, name: str) -> str:
    return user_name(label if isinstance(label, str) else name)


def _frequencies(column: pd.Series) -> Array:
    label = str(column.name or "freq_weights")
    weights = to_numbers(column, label)
    if (bad := (weights < 0) | (weights % 1 > 0)).any():
        fix = "a frequency must be a whole number, zero or more. Sampling weights do not apply."
        raise rows_error(label, weights, column.index, bad, fix)
    return weights


def read_formula(
    text: str,
    data: Any,
    subset: Any,
    weights: Any,
    eval_env: Any,
    wanted: Mapping[str, Any],
    *,
    is_coded: bool,
    has_design: bool,
    fills_three: bool,
) -> tuple[pd.Series | None, pd.DataFrame, pd.Series | None, dict[str, Any]]:
    """Of the rows in `subset`: endog, exog, frequencies, and the fields that say their origin."""
    scope = _caller_scope(eval_env)
    sides, frame = Sides.read(wanted, as_frame(data), True, scope)
    if isinstance(weights, str):
        weights = pick(frame, weights)
    elif weights is not None:
        weights = align(weights, frame.index, True, "freq_weights")
    rows = _subset_rows(subset, frame.index)
    frame = frame.iloc[rows].copy()
    formula, sides = Formula.parse(text, frame, scope, is_coded), sides.trained(frame)
    terms = tuple(term for term in formula.terms if term != INTERCEPT or not has_design)
    formula = replace(formula, terms=terms, fills_three=fills_three)
    endog, columns = formula.evaluate_outcome(frame), sides.evaluate(frame, is_fitted=True)
    training = where_available(frame, columns, formula.columns)
    exog = formula.evaluate_terms(training, training)
    used = dict.fromkeys([*formula.columns, *sides.columns])
    of_outcome = names_in(formula.outcome) if formula.outcome else ()  # these are matched loosely
    for name in (name for name in used if name in frame and name not in of_outcome):
        warn_of_like_labels(pick(frame, name))
    origin = {"formula": formula, "frame": frame, "training": training}
    origin["remarks"] = tuple(read_notes(data, used))
    origin |= {"sides": sides} if wanted else {}
    return endog, joined(exog, columns), None if weights is None else weights.iloc[rows], origin


def read_recipe(recipe: Mapping[str, Any]) -> tuple[pd.Series | None, pd.DataFrame, dict[str, Any]]:
    """From `Sample.recipe`: endog, exog, and the fields that say where the rows came from."""
    index, outcomes, columns = recipe["index"], recipe["outcomes"], recipe["columns"]
    endog = None if outcomes is None else pd.Series(outcomes, index, name=recipe["outcome_label"])
    exog = pd.DataFrame(dict(enumerate(columns)), index).set_axis(recipe["design"], axis=1)
    origin = {name: recipe[name] for name in ("dropped", "is_labelled", "training")}
    origin |= {"remarks": recipe["remarks"]} if "remarks" in recipe else {}
    origin["sides"] = Sides.restored(**recipe["sides"]) if recipe.get("sides") else None
    if recipe["formula"]:
        formula, named = Formula(**recipe["formula"]), zip(recipe["labels"], columns, strict=True)
        frame = pd.DataFrame({n: column for n, column in named if n in formula.columns}, index)
        origin |= {"formula": formula, "frame": frame}
    return endog, exog, origin
