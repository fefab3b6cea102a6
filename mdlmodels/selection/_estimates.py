"""Estimates side by side, with the criteria at the foot."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from statsmodels.tools.sm_exceptions import HessianInversionWarning

from mdlmodels._errors import silenced
from mdlmodels.estimation._criteria import CRITERIA, best
from mdlmodels.report._summary import Summary
from mdlmodels.report._table import Number, Table
from mdlmodels.results._measures import kernel_of, record_of
from mdlmodels.results._results import MDLResults
from mdlmodels.selection._rivals import shared_notes

_FOOT = {"k": "Parameters", "llf": "Log-likelihood", "comp": "COMP"} | {
    c: c.upper() for c in CRITERIA
}


def estimates_table(
    title: str, results: Mapping[Any, Any], table: pd.DataFrame, remarks: list[str]
) -> Summary:
    pooled = {name: fit for name, fit in results.items() if isinstance(fit, MDLResults)}
    noise = {
        p.name
        for fit in pooled.values()
        for p in (*kernel_of(fit).family.searched_parameters, *kernel_of(fit).space.noise)
    }
    parameters = dict.fromkeys(name for fit in pooled.values() for name in fit.params.index)
    labels: list[str] = []
    rows: list[list[Any]] = []
    for parameter in sorted(parameters, key=noise.__contains__):
        cells = [_cells(pooled.get(name), parameter) for name in results]
        labels += [parameter, ""]
        rows += [list(line) for line in zip(*cells, strict=True)]
    foot = table[list(_FOOT)].dropna(axis=1, how="all")
    marks = [[False] * len(results)] * len(rows)
    for column in foot:
        labels.append(_FOOT[column])
        rows.append(foot[column].tolist())
        marks.append((best(foot[column].to_numpy()) & (column in CRITERIA)).tolist())
    frame = pd.DataFrame(rows, labels, table.index.rename(None), dtype=object)
    winners = pd.DataFrame(marks, frame.index, frame.columns)
    errors = shared_notes(
        {
            name: [fit.cov_kwds["description"], *record_of(fit).request.doubts]
            for name, fit in pooled.items()
        }
    )
    notes = [
        "Standard errors are in brackets"
        + "; a word in place of one says why there is none"
        * any(isinstance(c, str) for r in rows for c in r)
        + ".",
        *errors,
        *remarks,
    ]
    body = Table(
        frame,
        winners=winners,
        rules=(2 * len(parameters),) * bool(parameters),
        has_own_columns=True,
    )
    return Summary(title, [body], notes)


def _cells(fit: MDLResults | None, parameter: str) -> tuple[Any, Any]:
    if fit is None or parameter not in fit.params:
        return None, None
    record, position = record_of(fit), fit.params.index.get_loc(parameter)
    if reason := record.why_no_error().get(parameter):
        return Number(fit.params[parameter]), f"({reason})"
    error = Number(abs(record.covariance[position, position]) ** 0.5, is_error=True)
    with silenced(HessianInversionWarning):  # the table itself says which others have no error
        return Number(fit.params[parameter], fit.pvalues[parameter]), error
