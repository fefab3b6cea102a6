"""Whether MDL's winner survives another sigma floor, other bounds or the other method."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._arguments import as_number
from mdlmodels._errors import DataError, MDLError, listing, unknown
from mdlmodels._types import Axes
from mdlmodels.complexity._complexity import margin_of
from mdlmodels.complexity._methods import resolve_method
from mdlmodels.estimation._criteria import best
from mdlmodels.models._rivals import Models
from mdlmodels.numerics._progress import progress
from mdlmodels.problem._kernel import Kernel
from mdlmodels.report._plots import plot_bars
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Table
from mdlmodels.results._measures import record_of
from mdlmodels.selection._cautions import within_error
from mdlmodels.selection._common_noise import with_common_sigma
from mdlmodels.selection._rivals import data_notes, kernels_of, named, rival_notes, shared_notes


@progress("Sensitivity")
def sensitivity(
    models: Models,
    sigma_floors: Iterable[float] | None = None,
    bounds: Mapping[str, Mapping[str, Any]] | Iterable[Mapping[str, Any]] = (),
    methods: Iterable[str] | None = None,
    method: str | None = None,
) -> "Sensitivity":
    """Refit the rivals under other choices, one at a time, and see whether MDL's winner changes.

    Parameters
    ----------
    models : dict or list
        Models of the same rows, or their results.
    sigma_floors : iterable of float, optional
        By default a tenth and half of the models' own floor and, unless it is the saturated
        model's, twice that floor.
    bounds : list or dict of dicts
        Each entry is a scenario such as ``{"alpha": (0, 2)}``, for the models that have the
        parameter. A dict names the scenarios.
    methods : iterable of str, optional
        By default the other of "fia" and "nml".
    method : {"fia", "nml"}, optional
        The method of the first row, and of those that vary floor or bounds.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data)
    >>> mdl.sensitivity(models, sigma_floors=[0.01], methods=[]).selected.tolist()
    [['Hyperbolic'], ['Exponential']]
    """
    rivals = kernels_of(named(models))
    first = next(iter(rivals.values()))
    first.sample.require_outcomes()
    method = resolve_method(first, method)
    fits = []
    for kernel in filter(lambda kernel: kernel.sigmas, rivals.values()):
        with suppress(MDLError):  # its row will say why
            fits.append(record_of(kernel.model().fit(skip_hessian=True)))
    if sigma_floors is None:
        sigma_floors = _default_floors(rivals.values())
    rivals, floor_note = with_common_sigma(rivals, fits)
    scenarios = {"as given": (rivals, method)}
    for floor in [as_number(value, "Each of sigma_floors") for value in sigma_floors]:
        if not any(kernel.sigmas for kernel in rivals.values()):
            raise DataError("sigma_floors needs a normal model whose sigma is estimated.")
        changed = {name: kernel.with_sigma_floor(floor) for name, kernel in rivals.items()}
        scenarios[f"sigma floor {floor:.4g}"] = (changed, method)
    for label, ranges in _named_bounds(bounds):
        known = {name for kernel in rivals.values() for name in _free_names(kernel)}
        for name in ranges:
            if name not in known:
                raise unknown("free parameter in bounds:", name, sorted(known))
        scenarios[label] = ({n: kernel.with_bounds(ranges) for n, kernel in rivals.items()}, method)
    if methods is None:
        methods = [] if first.family.is_per_subject else ["nml", "fia"]
    for other in (
        resolve_method(first, name) for name in ([methods] if isinstance(methods, str) else methods)
    ):
        if other != method:
            scenarios[f"method {other}"] = (rivals, other)

    lengths, margins = np.full((2, len(scenarios), len(rivals)), np.nan)
    remarks: dict[str, list[str]] = {label: [] for label in scenarios}
    for row, (label, (variants, used)) in enumerate(scenarios.items()):
        for column, (name, kernel) in enumerate(variants.items()):
            try:
                fitted = kernel.model().fit(skip_hessian=True)
                lengths[row, column] = fitted.description_length(used)
                margins[row, column] = margin_of(fitted.complexity(used))
            except MDLError as error:
                remarks[label].append(f"{name} is blank. {error}")
    for label, close in zip(scenarios, within_error(lengths, margins), strict=True):
        remarks[label] += ["The winner leads by less than the numerical error of COMP."] * int(
            close.any()
        )
    table = pd.DataFrame(
        lengths, pd.Index(scenarios, name="scenario"), pd.Index(list(rivals), tupleize_cols=False)
    )
    notes = [f"Description lengths in nats, by {method.upper()} unless stated; lower is better."]
    notes += [*data_notes(rivals.values()), *shared_notes(rival_notes(rivals)), *floor_note]
    return Sensitivity(table, [*notes, *shared_notes(remarks)])


def _default_floors(rivals: Iterable[Kernel]) -> list[float]:
    noisy = [(sigma, kernel.family) for kernel in rivals for sigma in kernel.sigmas.values()]
    if not noisy:
        return []
    sigma, family = min(noisy, key=lambda entry: entry[0].lower)
    factors = () if not sigma.lower else (0.1, 0.5) if family.has_estimated_floor else (0.1, 0.5, 2)
    return [factor * sigma.lower for factor in factors if factor * sigma.lower < sigma.upper]


def _named_bounds(bounds: Any) -> list[tuple[str, Mapping[str, Any]]]:
    if isinstance(bounds, Mapping) and all(isinstance(entry, Mapping) for entry in bounds.values()):
        return [(str(label), ranges) for label, ranges in bounds.items()]
    entries = [bounds] if isinstance(bounds, Mapping) else list(bounds)
    if not all(isinstance(entry, Mapping) for entry in entries):
        raise DataError('bounds must be a list of dicts, such as [{"alpha": (0, 2)}].')
    return [
        (listing(f"{name} in {ends}" for name, ends in entry.items()), entry) for entry in entries
    ]


def _free_names(kernel: Kernel) -> set[str]:
    """The parameters also go by the names that they have in the kernel's parts."""
    return set(kernel.space.names).union(*(own.space.names for own in kernel.parts.values()))


class Sensitivity(Report):
    """What `sensitivity` returns.

    Attributes
    ----------
    table : DataFrame
        Scenarios by models: the description lengths.
    selected : Series
        Each scenario's list of winners.
    is_robust : bool
        Whether all scenarios have the same winners.
    notes : list of str

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data)
    >>> mdl.sensitivity(models, sigma_floors=[0.1], methods=[]).is_robust
    True
    """

    def __init__(self, table: pd.DataFrame, notes: list[str]) -> None:
        self.table = table
        self._winners = pd.DataFrame(best(table.to_numpy()), table.index, table.columns)
        winners = [sorted(table.columns[row], key=str) for row in self._winners.to_numpy()]
        self.selected = pd.Series(winners, table.index, dtype=object, name="selected")
        others = [label for label, names in self.selected.items() if names != winners[0]]
        self.is_robust = not others
        verdict = (
            f"The winner changes with: {'; '.join(others)}."
            if others
            else f"{listing(winners[0]) or 'No model'} wins throughout."
        )
        self.notes = [verdict, *notes]

    def summary(self) -> Summary:
        """The description lengths, with each scenario's winner marked."""
        return Summary(
            "Sensitivity of MDL's choice",
            [Table(self.table, winners=self._winners, has_own_columns=True)],
            self.notes,
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each model's distance from the winner, by scenario."""
        return plot_bars(
            self.table.sub(self.table.min(axis=1), axis=0), "Nats behind the winner", ax
        )
