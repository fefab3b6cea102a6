"""What a theory declares: its design, parameters, options and optional hooks."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, MDLError, unknown
from mdlmodels.base._columns import rows_error
from mdlmodels.base._hooks import Hook
from mdlmodels.base._sample import Sample
from mdlmodels.numerics._arrays import Array, Columns
from mdlmodels.numerics._domain import Domain
from mdlmodels.numerics._parameters import Parameter, ParameterSpace, as_number, restrict

RESTRICTIONS = ("fixed", "tied", "bounds", "ordered")


class Declaration:
    """The part of a model that a subclass writes. `MDLModel` documents it."""

    design: Sequence[str] | None = None
    optional_design: Sequence[str] = ()
    parameters: Sequence[Parameter] = ()
    ordered: Sequence[Sequence[str]] = ()
    options: ClassVar[Mapping[str, Any]] = {}

    #: Options that the class computes from the others, so that they are not saved.
    _derived_options: Sequence[str] = ()
    _sample: Sample
    _space: ParameterSpace
    _left_out: Mapping[str, tuple[float, str]]
    _restrictions: dict[str, Any]

    @classmethod
    def _option_defaults(cls) -> dict[str, Any]:
        return {
            k: v for base in cls.__mro__[::-1] for k, v in vars(base).get("options", {}).items()
        }

    @classmethod
    def _design_names(cls) -> tuple[str, ...] | None:
        if cls.design is None:
            return None
        return (cls.design,) if isinstance(cls.design, str) else tuple(cls.design)

    def _declared(self) -> tuple[Parameter, ...]:
        """The parameters, checked."""
        given, model = self.parameters, type(self).__name__
        declared = (given,) if isinstance(given, Parameter) else tuple(given)
        if not all(isinstance(parameter, Parameter) for parameter in declared):
            raise MDLError(
                f"{model}.parameters must hold mdl.Parameter objects, as in "
                'parameters = (mdl.Parameter("r", 0, 1),).'
            )
        names = [*(self._design_names() or ()), *self.optional_design, *(p.name for p in declared)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise MDLError(f"{model} declares {twice[0]!r} twice. Give each a name of its own.")
        return declared

    def _hook(self, name: str, *, with_parameters: bool = False) -> Hook | None:
        method = getattr(self, name, None)
        if method is None:
            return None
        names = [parameter.name for parameter in self._declared()] if with_parameters else []
        return Hook(method, [*self._sample.columns, *names], [f"log_{name}" for name in names])

    def _required_hook(self, name: str, returns: str) -> Hook:
        hook = self._hook(name, with_parameters=True)
        if hook is None:
            raise MDLError(
                f"{type(self).__name__} needs a method {name}(self, ...) that takes design "
                f"columns and parameters by name and returns {returns}."
            )
        return hook

    def _validate(self, columns: Columns, index: pd.Index) -> None:
        hook = self._hook("validate")
        for bad, name, problem in (hook(columns) or ()) if hook else ():
            if np.any(bad):
                label = self._sample.labels[name]
                shown = label if isinstance(label, str) else name
                raise rows_error(shown, columns[name], index, bad, problem)

    def _hidden_by(self, columns: Columns) -> dict[str, tuple[float, str]]:
        """The parameters that a design cannot show, each with a neutral value and the reason."""
        hook = self._hook("left_out")
        return dict(hook(columns) or {}) if hook else {}

    def _resolve(self, declared: Sequence[Parameter], restrictions: Mapping[str, Any]) -> None:
        if self.ordered:
            chains = [*self.ordered, *(restrictions["ordered"] or ())]
            restrictions = {**restrictions, "ordered": chains}
        hidden = self._hidden_by(self._sample.design.observed)
        neutral = {name: value for name, (value, _) in hidden.items()}
        self._space = restrict(declared, **restrictions, left_out=neutral)
        held_anyway = restrict(declared, **restrictions).fixed
        self._left_out = {
            name: entry
            for name, entry in hidden.items()
            if name in self._space.fixed and name not in held_anyway
        }

    def _check_shown(self, columns: Columns) -> None:
        """Refuse to predict where a parameter matters that the fitted design left out."""
        known = self._sample.design.observed
        hidden = self._hidden_by({n: np.append(known[n], columns[n]) for n in known})
        for name, (_, reason) in self._left_out.items():
            if name not in hidden:
                raise DataError(
                    f"These rows depend on {name}, which the model left out because {reason}. "
                    f"Give it a value with fixed={{{name!r}: ...}}, or fit rows that show it."
                )

    def _make_domain(self, arguments: Sequence[str]) -> Domain:
        hook = self._hook("log_scales")
        hook = hook and self._detached(hook)
        scales: dict[str, Any] = dict(hook(self._sample.design.points)) if hook else {}
        for name, scale in scales.items():
            if name not in self._space.declared:
                raise unknown("parameter in log_scales:", name, self._space.declared)
            if not callable(scale):
                scales[name] = float(
                    np.clip(as_number(scale, f"The log scale of {name}"), -300, 300)
                )
        return Domain(self._space, scales, arguments)

    def _hints(self, domain: Domain) -> Array:
        """Rows of free parameters from the `start` hook; a value not given is a central one."""
        hook = self._hook("start")
        given = hook(self._sample.design.points) if hook else []
        central = domain.theta(domain.close(np.zeros((1, domain.size))))[0]
        rows = []
        for start in [given] if isinstance(given, Mapping) else given:
            for name in start:
                if name not in self._space.declared:
                    raise unknown("parameter in start:", name, self._space.declared)
            rows.append(
                [start.get(n, value) for n, value in zip(domain.names, central, strict=True)]
            )
        lower, upper = ([getattr(p, end) for p in domain.space.free] for end in ("lower", "upper"))
        return np.clip(np.array(rows, dtype=float).reshape(len(rows), domain.size), lower, upper)

    def _without_data(self) -> Self:
        """A copy whose hooks can travel to other processes without the data."""
        theory = copy.copy(self)
        for name in ("endog", "exog", "data", "_sample", "_engine"):
            vars(theory).pop(name, None)
        return theory

    def _detached(self, hook: Hook) -> Hook:
        detached = copy.copy(hook)
        method: Callable[..., Any] = hook.method
        if getattr(method, "__self__", None) is self:
            detached.method = method.__func__.__get__(self._without_data())  # type: ignore[attr-defined]
        return detached
