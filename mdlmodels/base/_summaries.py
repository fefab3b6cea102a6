"""The summary of one fit."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, MDLError, listing
from mdlmodels.base._complexity import METHOD_NAMES, resolve_method
from mdlmodels.report._summary import Summary
from mdlmodels.report._table import Table, significant

if TYPE_CHECKING:
    from mdlmodels.base._each import GroupResults
    from mdlmodels.base._measures import Measures
    from mdlmodels.base._model import MDLModel
    from mdlmodels.base._results import MDLResults


def facts(entries: dict[str, Any], caption: str = "") -> Table:
    """A table of names and values."""
    frame = pd.Series(entries, dtype=object).to_frame("value")
    return Table(frame, caption, decimals={"value": 4}, has_header=False)


def fit_summary(
    results: "MDLResults",
    yname: str | None,
    xname: list[str] | None,
    title: str | None,
    alpha: float,
    method: str | None,
) -> Summary:
    model = results.model
    if xname is not None and len(xname) != len(results.params):
        raise DataError(f"xname must have {len(results.params)} names, one for each parameter.")
    head = overview(model, yname) | {"Free parameters (k)": results.df_model}
    head |= {"Log-Likelihood": results.llf, "AIC": results.aic, "BIC": results.bic}
    head |= {"Covariance Type": results.cov_type, "Converged": results.converged}
    statistic = "t" if results.use_t else "z"
    interval = results.conf_int(alpha)
    estimates = pd.DataFrame(
        {
            "coef": results.params.map(significant),
            "std err": results.bse.map(significant),
            statistic: results.tvalues,
            f"P>|{statistic}|": results.pvalues,
            f"[{alpha / 2:g}": interval[0].map(significant),
            f"{1 - alpha / 2:g}]": interval[1].map(significant),
        }
    )
    if results.at_bound.any():
        estimates["flag"] = np.where(results.at_bound, "on bound", "")
    estimates = estimates.set_axis(xname or estimates.index)
    block, block_notes = mdl_block(results, method)
    notes = [*bound_notes(results), *model_notes(model), *block_notes]
    if results.bse.notna().any():
        notes.append(results.cov_kwds["description"])
    tables = [facts(head), *([Table(estimates)] if len(estimates) else []), block]
    return Summary(title or f"{type(model).__name__} Results", tables, notes)


def each_summary(results: "GroupResults") -> Summary:
    model, params = results.model, results.params
    head = overview(model) | {"Groups": len(results), "Log-Likelihood": results.llf}
    quantiles = {"lowest": 0, "25%": 0.25, "median": 0.5, "75%": 0.75, "highest": 1}
    spread = pd.DataFrame({n: params.quantile(q).map(significant) for n, q in quantiles.items()})
    spread["on bound"] = np.count_nonzero(results._at_end, axis=0)
    block, notes = mdl_block(results, results._method)
    tables = [facts(head), *([Table(spread, "Estimates by group")] if len(spread) else []), block]
    try:
        both = results.versus_pooled()
        shorter = (both.mdl == both.mdl.min()).to_frame()
        tables.append(Table(both, "Do the groups differ? Lower mdl is better.", shorter))
    except MDLError as error:
        notes += [] if block.frame.isna().all(axis=None) else [f"No pooled comparison. {error}"]
    notes += failure_notes(results.failures)
    return Summary(
        f"{type(model).__name__} by group", tables, [*model_notes(model, by_group=True), *notes]
    )


def failure_notes(reasons: pd.Series, what: str = "Not fitted") -> list[str]:
    """One sentence for each reason, with the groups that it concerns."""
    by_reason = list(reasons.groupby(reasons.to_numpy(), sort=False))
    return [f"{what}: group {listing(part.index, 5)}: {reason}" for reason, part in by_reason[:5]]


def overview(model: "MDLModel", yname: str | None = None) -> dict[str, Any]:
    sample = model._sample
    head = {"Dep. Variable": yname or sample.outcome_label, "Model": type(model).__name__}
    return head | {"No. Observations": sample.nobs}


def mdl_block(results: "Measures", method: str | None) -> tuple[Table, list[str]]:
    """The four measures. One that is undefined stays blank, and a note gives the reason."""
    method = resolve_method(results.model, method)
    entries: dict[str, Any] = dict.fromkeys(
        ("COMP", "Description length", "Compression gain", "Completeness"), np.nan
    )
    notes = [f"Lengths are in nats; COMP is by {METHOD_NAMES[method]}."]
    try:
        complexity = results.complexity(method)
    except MDLError as error:
        return facts(entries, "MDL"), [f"COMP is undefined. {error}"]
    entries["COMP"] = complexity.value
    if complexity.error:
        notes.append(f"Its numerical error is {complexity.error:.2g}.")
        notes = [" ".join(notes)]
    measures: dict[str, Callable[..., float]] = {
        "Description length": results.description_length,
        "Compression gain": results.compression_gain,
        "Completeness": results.completeness,
    }
    for name, measure in measures.items():
        try:
            entries[name] = measure(method=method)
        except MDLError as error:
            notes.append(str(error))
    return facts(entries, "MDL"), [*notes, *complexity.notes]


def bound_notes(results: "MDLResults") -> list[str]:
    notes = []
    for name, end in results._ends.items():
        value = results.params[name]
        if end in ("inf", "-inf") or (end == "0" and value != 0):
            place = f"tends to its bound, {end}, and is reported at the nearest usable value"
        else:
            place = f"is on its bound, {end}"
        notes.append(f"{name} {place}; it has no standard error.")
    if results._missing_errors:
        notes.append(results._missing_errors)
    return notes


def model_notes(model: "MDLModel", *, by_group: bool = False) -> list[str]:
    """The domain that fit and complexity share, and what became of the other parameters."""
    space, notes = model._space, []
    parts = [f"{p.name} in [{p.lower:g}, {p.upper:g}]" for p in space.free]
    parts += [f"{a} <= {b}" for a, b in space.order]
    parts += [f"{name} = {root}" for name, root in space.tied.items()]
    parts += [f"{n} = {value:g}" for n, value in space.fixed.items() if n not in model._left_out]
    notes += [f"Domain: {'; '.join(parts)}."] if parts else []
    notes += [f"{name} is left out: {why}." for name, (_, why) in model._left_out.items()]
    return [*notes, *family_notes(model, by_group), *dropped_note(model)]


def family_notes(model: "MDLModel", by_group: bool) -> list[str]:
    if by_group and model._complexity_uses_outcomes:
        return ["sigma's floor is that of each group's own saturated model."]
    return model._family_notes()


def dropped_note(model: "MDLModel") -> list[str]:
    dropped = model._sample.dropped
    rows = "row was" if dropped == 1 else "rows were"
    return [f"{dropped:,} incomplete {rows} dropped."] if dropped else []
