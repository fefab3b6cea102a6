"""The parts of which summaries are made."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import DataError, MDLError, listing
from mdlmodels.complexity._complexity import METHOD_NAMES
from mdlmodels.complexity._methods import method_of_fit
from mdlmodels.problem._kernel import Kernel, measured_family
from mdlmodels.problem._problem import Problem
from mdlmodels.report._summary import Summary
from mdlmodels.report._table import Number, Table, estimates
from mdlmodels.results._measures import Measures, kernel_of, record_of


def facts(entries: dict[str, Any], caption: str = "") -> Table:
    """A table of names and values."""
    frame = pd.Series(entries, dtype=object).to_frame("value")
    return Table(frame, caption, decimals={"value": 4}, has_header=False)


def failure_notes(reasons: pd.Series, what: str = "Not fitted") -> list[str]:
    """One sentence for each reason, with the groups that it concerns."""
    by_reason = list(reasons.groupby(reasons.to_numpy(), sort=False))
    return [f"{what}: group {listing(part.index, 5)}: {reason}" for reason, part in by_reason[:5]]


def overview(kernel: Kernel, yname: str | None = None) -> dict[str, Any]:
    head = {"Dep. Variable": yname or kernel.sample.outcome_label, "Model": kernel.name}
    return head | {"No. Observations": kernel.sample.nobs}


def mdl_block(results: Measures, method: str | None) -> tuple[Table, list[str]]:
    """The four measures. One that is undefined stays blank, and a note gives the reason."""
    method = method_of_fit(kernel_of(results), method)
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


def model_notes(kernel: Kernel, *, by_group: bool = False, method: str = "") -> list[str]:
    return [*kernel.space.notes(), *family_notes(kernel, by_group, method), *kernel.sample.notes()]


def chance_notes(problem: Problem, length: float, start: str = "No model beats") -> list[str]:
    """For choices whose shortest description is no shorter than that of guesses."""
    family, sample = measured_family(problem), problem.sample
    if not family.is_choice:
        return []
    loglike, k = family.null_fit(sample, problem.likelihood)
    guessed = min(family.uniform_code(sample)[0], k / 2 * np.log(sample.nobs) + k - loglike)
    note = (
        f"{start} chance: guessing describes these choices in {guessed:,.1f} nats, against "
        f"{length:,.1f}. The coding of the choices may be reversed"
    )
    hint = "; see alternatives=." if sample is sample.as_given else "."
    return [note + hint] if length > guessed else []


def family_notes(kernel: Kernel, by_group: bool = False, method: str = "") -> list[str]:
    """The families' sentences, and those of the theories' `summary_notes`."""
    notes: list[str] = []
    for problem in kernel.parts.values():
        own = problem.family.notes(problem.sample)
        if method == "rnml" and problem.family.estimated_sigma:  # its range plays no part
            own = [note for note in own if "sigma" not in note]
        if by_group and problem.family.has_estimated_floor:
            own = [note for note in own if "floor" not in note]
            own.append("sigma's floor is that of each group's own saturated model.")
        notes += [
            *own,
            *(problem.hooks.on_design("summary_notes", problem.sample.design.points) or ()),
        ]
    return list(dict.fromkeys(notes))


def fit_summary(
    results: Any,
    yname: str | None,
    xname: list[str] | None,
    title: str | None,
    alpha: float,
    method: str | None,
    further: Sequence[Table] = (),
) -> Summary:
    fit = record_of(results)
    if xname is not None and len(xname) != len(results.params):
        raise DataError(f"xname must have {len(results.params)} names, one for each parameter.")
    head = overview(fit.kernel, yname) | {"Free parameters (k)": results.df_model}
    head |= {"Log-Likelihood": results.llf, "AIC": results.aic, "BIC": results.bic}
    head |= {"Covariance Type": results.cov_type, "Converged": results.converged}
    statistic = "t" if results.use_t else "z"
    interval = results.conf_int(alpha)
    table = pd.DataFrame(
        {
            "coef": estimates(results.params, results.pvalues),
            "std err": results.bse.map(Number),
            statistic: results.tvalues,
            f"P>|{statistic}|": results.pvalues,
            f"[{alpha / 2:g}": interval[0].map(Number),
            f"{1 - alpha / 2:g}]": interval[1].map(Number),
        }
    )
    if results.at_bound.any():
        table["flag"] = np.where(results.at_bound, "on bound", "")
    table = table.set_axis(xname or table.index)
    block, block_notes = mdl_block(results, method)
    of_model = model_notes(fit.kernel, method=method_of_fit(fit.kernel, method))
    notes = [*fit.notes(), *of_model, *fit.request.doubts, *block_notes]
    if not np.isnan(length := block.frame.value["Description length"]):
        notes += chance_notes(fit.kernel.reference, length, "The model does not beat")
    if results.bse.notna().any():
        notes.append(results.cov_kwds["description"])
    tables = [facts(head), *([Table(table)] if len(table) else []), *further, block]
    return Summary(title or f"{fit.kernel.name} Results", tables, notes)
