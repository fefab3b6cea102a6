"""What a subclass declared, as it stood at one moment.

A `Theory` holds no data. Posed on a sample it becomes a `Problem`, whose parameters depend on the
design: covariates add coefficients, and a parameter that the design cannot show is held. The
functions below read and check the declarations.
"""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, MDLError
from mdlmodels.data._columns import rows_error
from mdlmodels.data._parts import (
    AVAILABLE,
    covariates_of,
    offered_alternatives,
    parts_of,
    without_slots,
)
from mdlmodels.data._sample import Sample
from mdlmodels.data._syntax import INTERCEPT, has_intercept
from mdlmodels.families._family import Family
from mdlmodels.families._hooks import Hooks
from mdlmodels.numerics._arrays import Columns
from mdlmodels.parameters._coefficients import (
    redundant_columns,
    split_restrictions,
    with_coefficients,
)
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._restrictions import RESTRICTIONS, restrict
from mdlmodels.parameters._space import ParameterSpace
from mdlmodels.problem._definition import Definition

#: In `covariates`, the key of terms that only a rival uses. They are read so that both keep the
#: same rows.
CARRIED = "_carried"


@dataclass(frozen=True, eq=False)
class Theory:
    """A model's hooks, parameters, family and settings."""

    #: A copy of the model without its data, which carries the hooks and the options.
    instance: Any
    #: A snapshot of all that the hooks can reach, which shows whether the model has changed since.
    definition: Definition
    parameters: tuple[Parameter, ...]
    #: The family before it has seen a sample.
    family: Family
    #: The constructor's keywords that are the library's own, such as the restrictions.
    settings: Mapping[str, Any]
    #: Makes a copy of `instance` the model of a problem, with or without the data.
    present: Callable[[Any, Any, bool], None]
    #: Its name, if that is not its class's.
    title: str = ""

    @property
    def name(self) -> str:
        return self.title or type(self.instance).__name__

    def hooks(self, columns: Iterable[str], instance: Any = None) -> Hooks:
        """The hooks of `instance`, or else the theory's, for a design with these columns."""
        names = [parameter.name for parameter in self.parameters]
        return Hooks(self.instance if instance is None else instance, list(columns), names)

    def hidden_by(self, columns: Columns) -> dict[str, tuple[float, str]]:
        """The parameters that a design cannot show, each with a neutral value and the reason.

        They are those that the `left_out` hook names, and the coefficients of redundant covariates.
        """
        hidden = dict(self.hooks(columns).on_design("left_out", columns) or {})
        rows = offered_alternatives(columns)
        for name, terms in self.covariates(rows).items():
            redundant = redundant_columns(terms, rows)
            for term, reason in redundant.items():
                hidden[f"{name}:{term}"] = 0.0, f"{term} {reason}"
        return hidden

    def covariates(self, columns: Iterable[str]) -> dict[str, dict[str, str | None]]:
        """For each parameter that has any, the columns by their terms; None for an intercept."""
        found: dict[str, dict[str, str | None]] = {}
        for name, terms in read_covariates(self.settings.get("covariates")).items():
            if name != CARRIED:
                found[name] = {INTERCEPT: None} if has_intercept(terms) else {}
                found[name] |= parts_of(covariates_of(name), without_slots(columns))
        return found

    @property
    def may_hide(self) -> bool:
        """Whether `hidden_by` can find anything on any design."""
        return bool(getattr(self.instance, "left_out", None) or self.settings.get("covariates"))

    def space(self, columns: Columns, searched: Sequence[Parameter]) -> ParameterSpace:
        """The parameters on a design, under all restrictions and with covariates' coefficients.

        `searched` are those of the family's own parameters that the fitter must search too.
        """
        restrictions = {name: self.settings[name] for name in RESTRICTIONS}
        if self.instance.ordered:
            restrictions["ordered"] = [*self.instance.ordered, *(restrictions["ordered"] or ())]
        terms = self.covariates(columns)
        restrictions["hidden"] = self.hidden_by(columns)
        on_parameters, on_coefficients = split_restrictions(restrictions, terms)
        pooled = restrict((*self.parameters, *searched), **on_parameters)
        return with_coefficients(pooled, terms, on_coefficients)


def without_data(model: Any) -> Any:
    """A copy whose hooks can travel to other processes."""
    instance = copy.copy(model)
    for name in ("endog", "exog", "data", "_posed"):
        vars(instance).pop(name, None)
    return instance


def design_names(cls: Any) -> tuple[str, ...] | None:
    """The declared design columns, of which a single one may be a plain string."""
    if cls.design is None:
        return None
    return (cls.design,) if isinstance(cls.design, str) else tuple(cls.design)


def class_defaults(cls: type, attribute: str) -> dict[str, Any]:
    """A dict that classes declare, merged over all bases so that a subclass's entries win."""
    merged: dict[str, Any] = {}
    for base in reversed(cls.__mro__):
        merged |= vars(base).get(attribute, {})
    return merged


def option_defaults(cls: type) -> dict[str, Any]:
    return class_defaults(cls, "options")


def declared_parameters(model: Any) -> tuple[Parameter, ...]:
    """The model's parameters. Raises unless each has a name that no other, and no column, has."""
    given = model.parameters
    owner = type(model).__name__
    declared = (given,) if isinstance(given, Parameter) else tuple(given)
    if not all(isinstance(parameter, Parameter) for parameter in declared):
        raise MDLError(
            f"{owner}.parameters must hold mdl.Parameter objects, as in "
            'parameters = (mdl.Parameter("r", 0, 1),).'
        )
    design = design_names(type(model)) or ()
    names = [*design, *model.optional_design, *(parameter.name for parameter in declared)]
    if twice := [name for name in names if names.count(name) > 1]:
        raise MDLError(f"{owner} declares {twice[0]!r} twice. Give each a name of its own.")
    return declared


def validate(model: Any, sample: Sample, columns: Columns, index: pd.Index) -> None:
    """Raise for the rows that the model's `validate` hook refuses."""
    hook = Hooks(model, list(columns), ()).get("validate")
    if not hook:
        return
    for is_bad, name, fault in hook(columns) or ():
        if AVAILABLE in columns:  # an unavailable alternative may have any attributes
            is_bad = is_bad & (columns[AVAILABLE] > 0)
        if np.any(is_bad):
            label = sample.labels[name]
            shown = label if isinstance(label, str) else name
            raise rows_error(shown, columns[name], index, is_bad, fault)


def read_covariates(given: Any) -> dict[str, str]:
    """The `covariates` argument: for each parameter, the right-hand side of a formula."""
    if given is None:
        return {}
    if isinstance(given, Mapping) and all(isinstance(x, str) for x in (*given, *given.values())):
        return dict(given)
    raise DataError(
        f'covariates must be a dict such as {{"gamma": "female + age"}}, not {given!r}.'
    )


def check_covariates(space: ParameterSpace) -> None:
    """A part of a sample may do without a redundant term, but in the whole it is a mistake."""
    for one in space.varying:
        for name in one.columns:
            if name in space.left_out:
                raise DataError(
                    f"{name} cannot be estimated: in these rows, {space.left_out[name]}. Drop that "
                    f"term from the covariates of {one.parameter.name}."
                )
