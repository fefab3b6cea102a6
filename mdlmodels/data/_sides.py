"""Side columns: those that a model's options name, and its formula does not."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError
from mdlmodels.data._columns import align, is_blank, pick, row_codes, rows_error, to_numbers
from mdlmodels.data._formula import Formula
from mdlmodels.data._labels import encode, finder
from mdlmodels.data._parts import AVAILABLE, SITUATION, part, user_name, varying_parameter
from mdlmodels.data._syntax import INTERCEPT, has_intercept
from mdlmodels.numerics._arrays import Array

#: Stands for an infinite end, since design columns are finite.
OPEN_END = 1e100


@dataclass(frozen=True)
class Sides:
    #: For each side column, the columns of the user's data from which it comes.
    sources: Mapping[str, tuple[Any, ...]]
    #: For each parameter's covariates their terms, and the rows from which those learn.
    formulas: Mapping[str, Formula] = field(default_factory=dict)
    training: pd.DataFrame | None = None

    @classmethod
    def read(
        cls,
        wanted: Mapping[str, Any],
        frame: pd.DataFrame,
        is_labelled: bool,
        scope: Mapping[str, Any],
    ) -> tuple["Sides", pd.DataFrame]:
        """From names, values or terms, by side column. Also returns the frame with such values."""
        sources, formulas = {}, {}
        for name, given in wanted.items():
            if varying_parameter(name) is not None:
                formulas[name] = Formula.parse(
                    f"~ {given.strip().removeprefix('~')}", frame, scope, True
                )
                continue
            is_names = isinstance(given, list | tuple) and all(isinstance(n, str) for n in given)
            is_names = is_names and (len(given) != len(frame) or set(given) <= set(frame.columns))
            if np.ndim(given) == 0 or is_names:
                sources[name] = tuple(given) if is_names else (given,)
                continue
            values = align(given, frame.index, is_labelled, user_name(name))
            label = user_name(name) if values.name is None else values.name
            if label in frame.columns and not values.equals(pick(frame, label)):
                label = f"{user_name(name)} (as given)"
            frame, sources[name] = frame.copy(), (label,)
            frame[label] = values.array
        return cls(sources, formulas), frame

    def trained(self, frame: pd.DataFrame) -> "Sides":
        used = dict.fromkeys(name for formula in self.formulas.values() for name in formula.columns)
        return replace(self, training=pd.DataFrame({n: pick(frame, n).array for n in used}))

    def recipe(self) -> dict[str, Any]:
        formulas = {name: dict(vars(formula)) for name, formula in self.formulas.items()}
        return {"sources": dict(self.sources), "formulas": formulas, "training": self.training}

    @classmethod
    def restored(cls, sources: Any, formulas: Any, training: Any) -> "Sides":
        return cls(sources, {name: Formula(**given) for name, given in formulas.items()}, training)

    @property
    def columns(self) -> list[Any]:
        used = [*self.sources.values(), *(formula.columns for formula in self.formulas.values())]
        return [label for labels in used for label in labels]

    def evaluate(self, frame: pd.DataFrame, *, is_fitted: bool = False) -> pd.DataFrame:
        levels = [n for n in self.columns if n in frame.index.names and n not in frame]
        frame = frame.assign(**{n: frame.index.get_level_values(n) for n in levels})
        for name, labels in self.sources.items():
            if not set(labels) <= {*frame.columns} and labels[0] in (
                role := user_name(name),
                f"{role} (as given)",
            ):
                raise DataError(
                    f"{role}= needs a column {labels[0]!r} in these rows. Add it, or build the "
                    "model with the name of a column."
                )
        readers = {SITUATION: _numbered, AVAILABLE: _flags}
        columns = {
            name: readers.get(name, _ends)(*(pick(frame, label) for label in labels))
            for name, labels in self.sources.items()
        }
        training = frame if is_fitted else self.training
        for name, formula in self.formulas.items():
            terms = formula.evaluate_covariates(frame, training)
            if not formula.terms and has_intercept(formula.text):
                terms[INTERCEPT] = 1.0  # a parameter that varies needs some column
            if terms.columns.empty:
                raise DataError(
                    f"The covariates of {varying_parameter(name)}, {formula.text[2:]!r}, are "
                    "constant in these rows. Leave them out."
                )
            columns |= {part(name, str(term)): column.to_numpy() for term, column in terms.items()}
        return pd.DataFrame(columns, frame.index)

    def for_predictions(self) -> "Sides":
        """A prediction does not depend on where outcomes are censored."""
        needed = {n: labels for n, labels in self.sources.items() if n in (SITUATION, AVAILABLE)}
        return replace(self, sources=needed)


def _numbered(*columns: pd.Series) -> Array:
    for column in columns:
        if (blank := is_blank(column)).any():
            fix = "the situation is missing, so some choice set is incomplete. Fill it in."
            raise rows_error(str(column.name), column, column.index, blank, fix)
    return row_codes([pd.factorize(column)[0] for column in columns], len(columns[0]))[0]


def _flags(column: pd.Series) -> Array:
    fix = "availability is 1 or True, and else 0 or False. Recode it."
    return encode(column, str(column.name), finder((0, 1)), fix)


def _ends(column: pd.Series) -> Array:
    return np.clip(to_numbers(column, str(column.name), infinite=True), -OPEN_END, OPEN_END)


def where_available(frame: pd.DataFrame, sides: pd.DataFrame, names: Iterable[Any]) -> pd.DataFrame:
    """The columns `names` are emptied for unavailable alternatives, which may hold anything."""
    if AVAILABLE not in sides or not (is_absent := sides[AVAILABLE].to_numpy() == 0).any():
        return frame
    frame = frame.copy()
    for name in filter(frame.columns.__contains__, names):
        frame[name] = pick(frame, name).mask(is_absent).array
    return frame
