"""Estimates side by side, with the criteria at the foot."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from mdlmodels.base._results import MDLResults
from mdlmodels.base._rivals import CRITERIA, shared_notes
from mdlmodels.report._summary import Summary
from mdlmodels.report._table import Rounded, Table, significant

if TYPE_CHECKING:
    from mdlmodels.selection._comparison import Comparison

_FOOT = {"k": "k", "llf": "Log-likelihood", "comp": "COMP"} | {c: c.upper() for c in CRITERIA}


def estimates_table(comparison: "Comparison") -> Summary:
    results = comparison.results
    pooled = {name: fit for name, fit in results.items() if isinstance(fit, MDLResults)}
    noise = {p.name for fit in pooled.values() for p in fit.model._noise_parameters()}
    parameters = dict.fromkeys(name for fit in pooled.values() for name in fit.params.index)
    labels: list[str] = []
    rows: list[list[Any]] = []
    for parameter in sorted(parameters, key=noise.__contains__):
        cells = [_cells(pooled.get(name), parameter) for name in results]
        labels += [parameter, ""]
        rows += [list(line) for line in zip(*cells, strict=True)]
    foot = comparison.table[list(_FOOT)].dropna(axis=1, how="all")
    marks = [[False] * len(results)] * len(rows)
    for column in foot:
        labels.append(_FOOT[column])
        rows.append(foot[column].tolist())
        marks.append([name in comparison.selected.get(column, ()) for name in results])
    frame = pd.DataFrame(rows, labels, comparison.table.index.rename(None), dtype=object)
    winners = pd.DataFrame(marks, frame.index, frame.columns)
    errors = shared_notes({name: [fit.cov_kwds["description"]] for name, fit in pooled.items()})
    notes = [
        "Standard errors are in brackets; there is none on a bound, a kink or a flat likelihood.",
        *errors,
        *comparison.notes,
    ]
    table = Table(frame, winners=winners, rules=(2 * len(parameters),) * bool(parameters))
    return Summary(comparison._title.replace("Model comparison", "Estimates"), [table], notes)


def _cells(fit: MDLResults | None, parameter: str) -> tuple[Any, Any]:
    if fit is None or parameter not in fit.params:
        return None, None
    position = fit.params.index.get_loc(parameter)
    size = significant(abs(fit._covariance[position, position]) ** 0.5)
    error = "bound" if fit.at_bound[parameter] else size or ("kink" if fit._kinks else "flat")
    return significant(fit.params[parameter]), Rounded(f"({error})")
