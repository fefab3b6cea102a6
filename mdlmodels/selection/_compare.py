"""Rival models on one sample, by MDL, AIC, BIC and cross-validation."""

from collections.abc import Mapping
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning, PerfectSeparationWarning

from mdlmodels._errors import (
    ComplexityError,
    DataError,
    DataWarning,
    MDLError,
    listing,
    silenced,
    warn,
)
from mdlmodels._types import Groups, Seed
from mdlmodels.complexity._complexity import METHOD_NAMES, Complexity
from mdlmodels.complexity._methods import methods_of_rivals
from mdlmodels.data._doubts import keeps_doubts
from mdlmodels.data._sample import shared_groups
from mdlmodels.data._units import Folds
from mdlmodels.estimation._criteria import CRITERIA, UNITS_PER_NAT, criteria
from mdlmodels.estimation._fit import Fit
from mdlmodels.estimation._refits import Validation, cross_validate
from mdlmodels.families.profile._family import NO_CRITERIA
from mdlmodels.models._rivals import ModelOrResults, Models
from mdlmodels.numerics._parallel import random_stream, run_calls
from mdlmodels.numerics._progress import counted, progress
from mdlmodels.problem._kernel import Kernel, richest
from mdlmodels.results._groups import GroupResults
from mdlmodels.results._measures import (
    Measures,
    completeness_scale,
    compression_gain,
    in_comparison,
    record_of,
)
from mdlmodels.results._summaries import family_notes
from mdlmodels.selection._cautions import rival_cautions
from mdlmodels.selection._common_noise import with_common_sigma
from mdlmodels.selection._comparison import Comparison
from mdlmodels.selection._jacobian import NOTE as JACOBIAN_NOTE
from mdlmodels.selection._jacobian import log_jacobians
from mdlmodels.selection._rivals import (
    check_chance,
    check_commensurable,
    common_units,
    data_notes,
    fold_count,
    kernels_of,
    named,
    shared_notes,
    whole_subjects,
)


@keeps_doubts
@progress("Comparing")
def compare(
    models: Models,
    method: str | None = None,
    folds: int | None = 5,
    groups: Groups | None = None,
    seed: Seed = 0,
    *,
    baseline: ModelOrResults | None = None,
    entropy: float | None = None,
    n_jobs: int = 1,
) -> Comparison:
    """Compare models of the same outcomes by MDL, AIC, BIC and cross-validation.

    Parameters
    ----------
    models : dict or list
        Models or their results, or statsmodels' results. Their outcomes are the same, or are
        increasing functions of one column.
    method : {"fia", "nml", "rnml"}, optional
        How COMP is computed; see `MDLModel.complexity`.
    folds : int or None
        The folds of the cross-validation, the same for every model. None skips it.
    groups : str or array_like, optional
        Rows that are held out together, such as a subject's.
    seed : int
        For the folds.
    baseline, entropy : optional
        For completeness; see `MDLResults.completeness`.
    n_jobs : int
        joblib's workers, for cross-validation. The result does not depend on it.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data)
    >>> selected = mdl.compare(models, groups="subject").selected
    >>> selected["mdl"], selected["aic"]
    (['Hyperbolic'], ['ConstantSensitivity'])
    """
    items = named(models)
    if any(isinstance(item, GroupResults) for item in items.values()):
        raise DataError("compare takes pooled fits. For fits by group, use classify(models, by).")
    rivals = kernels_of(items, same_data=False)
    jacobians = log_jacobians(rivals)
    methods = methods_of_rivals(rivals, method)
    rangeless = [name for name in rivals if methods[name] == "rnml"]
    next(iter(rivals.values())).sample.require_outcomes()
    held_out, clusters, fold_note = _make_folds(rivals, fold_count(folds), groups, seed)
    # The notes say both.
    with silenced(PerfectSeparationWarning), silenced(DataWarning, "The types? .* (empty|equal)"):
        results: dict[Any, Any] = {
            n: item if isinstance(item, Measures) else item.fit() for n, item in counted(items)
        }
    given = rivals
    ranged = {name: kernel for name, kernel in given.items() if name not in rangeless}
    fits = [record for record in (record_of(results[n]) for n in ranged) if isinstance(record, Fit)]
    shared, floor_note = with_common_sigma(ranged, fits)
    rivals = given | shared
    remarks = {name: family_notes(kernel, method=methods[name]) for name, kernel in rivals.items()}
    complexities: dict[Any, Complexity] = {}
    rows, validated = {}, _validated(results, held_out, n_jobs)
    for name, fitted in counted(results):
        kernel, comp = rivals[name], np.nan
        try:
            coded = fitted if kernel is given[name] else kernel.model()
            complexities[name] = coded.complexity(methods[name])
            comp = complexities[name].value
        except MDLError as error:
            cause = "is undefined" if isinstance(error, ComplexityError) else "is not available"
            remarks[name].append(f"COMP {cause}, so MDL is blank. {error}")
        per_subject, (extra, fit_remarks) = kernel.family.is_per_subject, in_comparison(fitted)
        rows[name] = {"k": fitted.df_model, "llf": fitted.llf, "comp": comp, **extra}
        rows[name] |= criteria(fitted.llf, comp, fitted.df_model, fitted.nobs, per_subject)
        if per_subject:
            remarks[name].append(NO_CRITERIA)
        else:  # a subclass of the results may count its parameters otherwise
            rows[name] |= {"aic": fitted.aic, "bic": fitted.bic}
            if held_out:
                rows[name]["cv"] = _held_out_loss(
                    name, fitted, validated[name], held_out, remarks[name]
                )
        remarks[name] += fit_remarks
    table = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="model", tupleize_cols=False)
    )
    columns = ["k", "llf", "comp", "mdl", "aic", "bic", "cv", "completeness", "compression_gain"]
    table = table.reindex(columns=[*columns, *table.columns.difference(columns, sort=False)])
    if jacobians:
        shifts = np.array(
            [jacobians[name] @ kernel.sample.weights for name, kernel in rivals.items()]
        )
        table["llf"] += shifts
        for criterion in CRITERIA:
            table[criterion] -= UNITS_PER_NAT.get(criterion, 1) * shifts
        measure_notes = [JACOBIAN_NOTE]
    else:
        measure_notes = _add_measures(table, rivals, methods, baseline, entropy)

    how = " or ".join(sorted({METHOD_NAMES[used] for used in methods.values()}))
    notes = [
        "Lower is better in MDL, AIC, BIC and CV; the best is marked, and ties share the mark. "
        f"MDL, COMP and CV are in nats; COMP is by {how}.",
        *check_chance(rivals, (table.comp.fillna(table.k) - table.llf).min()),
        *fold_note,
        *data_notes(rivals.values()),
        *shared_notes(remarks),
        *floor_note,
        *check_commensurable(rivals, rangeless),
        *measure_notes,
        *rival_cautions(rivals, complexities, table.mdl),
    ]
    return Comparison(table, results, complexities, notes, method, clusters)


def _make_folds(
    rivals: Mapping[Any, Kernel], count: int | None, groups: Any, seed: Any
) -> tuple[Folds | None, np.ndarray | None, list[str]]:
    samples = [kernel.sample for kernel in rivals.values()]
    rng, clusters = random_stream(seed), whole_subjects(rivals)
    unit = (
        "subjects"
        if clusters is not None
        else "rows"
        if samples[0] is samples[0].as_given
        else "situations"
    )
    if groups is not None:
        clusters, keys = shared_groups(samples, groups, "groups")
        unit = f"groups of {listing(keys.names)}" if all(keys.names) else "groups"
    units = common_units(rivals.values(), clusters)
    if all(kernel.family.is_per_subject for kernel in rivals.values()):
        return None, clusters, []
    if count is None:
        return None, clusters, ["Cross-validation was skipped."]
    folds = units.folds(count, rng)
    seed_text = f" (seed {seed})" if isinstance(seed, int) else ""
    note = f"CV is the held-out negative log-likelihood over {count} folds of {unit}{seed_text}."
    return folds, clusters, [note]


def _validated(
    results: Mapping[Any, Any], folds: Folds | None, n_jobs: int
) -> dict[Any, Validation]:
    if folds is None:
        return {}
    fits = {name: record_of(fitted) for name, fitted in results.items()}
    fits = {name: fit for name, fit in fits.items() if not fit.kernel.family.is_per_subject}
    calls = [partial(cross_validate, fit, folds) for fit in fits.values()]
    return dict(zip(fits, run_calls(calls, n_jobs, "Cross-validation"), strict=True))


def _held_out_loss(
    name: Any, fitted: Any, found: Validation, folds: Folds, remarks: list[str]
) -> float:
    total = float(found.loss.sum())
    if found.separated.any() and not np.isnan(total):
        remarks.append(
            f"In {found.separated.sum():.0f} of {folds.count} folds the model separates the "
            "training rows, and so all but rules out a held-out outcome. Such folds make up "
            f"{found.separated_loss.sum():,.0f} nats of its cv, an amount that depends on where "
            "the fit stopped. Do not rank by cv here."
        )
    if found.undetermined.any():
        names = listing(compress(record_of(fitted).names, found.unidentified.sum(axis=0)))
        remarks.append(
            f"cv is blank: in {found.undetermined.sum():.0f} of {folds.count} folds the training "
            f"rows do not identify {names}, which the held-out rows need. Merge rare groups, or "
            "hold out other groups."
        )
    elif np.isnan(total):
        remarks.append("cv is blank: a fold leaves fewer rows than there are parameters.")
    elif found.unconverged.any():
        remarks.append("A fold did not converge, so cv may be too high.")
        warn(f"{name}: {remarks[-1]}", ConvergenceWarning)
    return total


def _add_measures(
    table: pd.DataFrame,
    rivals: Mapping[Any, Kernel],
    methods: Mapping[Any, str],
    baseline: Any,
    entropy: Any,
) -> list[str]:
    """Completeness and compression gain, on one scale for all, whatever the models' order."""
    if table.mdl.isna().all():
        return []
    reference = richest({name: kernel.reference for name, kernel in rivals.items()})
    method = next(methods[name] for name in rivals if rivals[name].reference is reference)
    notes = []
    try:
        table["compression_gain"] = compression_gain(table.mdl, reference)
    except MDLError as error:
        notes.append(str(error))
    try:
        longest, shortest = completeness_scale(reference, baseline, entropy, method)
        table["completeness"] = (longest - table.mdl) / (longest - shortest)
    except MDLError as error:
        if baseline is not None and entropy is not None:
            raise
        notes.append(str(error))
    return notes
