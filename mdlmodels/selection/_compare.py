"""Rival models on one sample, by MDL, AIC, BIC and cross-validation."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._errors import ComplexityError, DataError, MDLError, listing, warn
from mdlmodels.base._complexity import METHOD_NAMES, Complexity, resolve_method
from mdlmodels.base._each import GroupResults, shared_groups
from mdlmodels.base._measures import (
    Measures,
    completeness_scale,
    compression_gain,
    require_same_data,
)
from mdlmodels.base._model import MDLModel
from mdlmodels.base._parallel import random_stream
from mdlmodels.base._rivals import (
    check_commensurable,
    fold_count,
    models_of,
    named,
    shared_notes,
)
from mdlmodels.base._summaries import dropped_note
from mdlmodels.numerics._folds import Folds, held_out_losses
from mdlmodels.selection._cautions import rival_cautions
from mdlmodels.selection._comparison import Comparison


def compare(
    models: Any,
    method: str | None = None,
    folds: int | None = 5,
    groups: Any = None,
    seed: Any = 0,
    *,
    baseline: Any = None,
    entropy: float | None = None,
) -> Comparison:
    """Compare models of the same outcomes by MDL, AIC, BIC and cross-validation.

    Parameters
    ----------
    models : dict or list
        Models or their results.
    method : {"fia", "nml"}, optional
        How COMP is computed; see `MDLModel.complexity`.
    folds : int or None
        The folds of the cross-validation, the same for every model. None skips it.
    groups : str or array_like, optional
        Rows that are held out together, such as a subject's.
    seed : int
        For the folds.
    baseline, entropy : optional
        For completeness; see `MDLResults.completeness`.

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
    rivals = models_of(items)
    require_same_data(rivals)
    methods = {name: resolve_method(model, method) for name, model in rivals.items()}
    next(iter(rivals.values()))._sample.require_outcomes()
    held_out, clusters, fold_note = _make_folds(rivals, fold_count(folds), groups, seed)
    results: dict[Any, Any] = {
        name: item if isinstance(item, Measures) else item.fit() for name, item in items.items()
    }
    remarks: dict[Any, list[str]] = {name: [] for name in items}
    complexities: dict[Any, Complexity] = {}
    rows = {}
    for name, fitted in results.items():
        model, comp = rivals[name], np.nan
        remarks[name] += model._family_notes()
        try:
            complexities[name] = fitted.complexity(methods[name])
            comp = complexities[name].value
        except MDLError as error:
            cause = "is undefined" if isinstance(error, ComplexityError) else "is not available"
            remarks[name].append(f"COMP {cause}, so MDL is blank. {error}")
        row = {"k": fitted.df_model, "llf": fitted.llf, "comp": comp}
        row["mdl"] = fitted._codes * comp - fitted.llf
        if model._lacks_criteria:
            remarks[name].append(model._lacks_criteria)
        else:
            row |= {"aic": fitted.aic, "bic": fitted.bic}
            row["cv"] = (
                _cross_validate(name, model, held_out, remarks[name]) if held_out else np.nan
            )
        rows[name] = row | fitted._extra_columns()
        remarks[name] += fitted._fit_remarks()
    table = pd.DataFrame(
        list(rows.values()), pd.Index(list(rows), name="model", tupleize_cols=False)
    )
    columns = ["k", "llf", "comp", "mdl", "aic", "bic", "cv", "completeness", "compression_gain"]
    table = table.reindex(columns=[*columns, *table.columns.difference(columns, sort=False)])
    measure_notes = _add_measures(table, rivals, method, baseline, entropy)

    how = " or ".join(sorted({METHOD_NAMES[used] for used in methods.values()}))
    notes = [
        "Lower is better in mdl, aic, bic and cv; the best is marked, and ties share the mark. "
        f"mdl, comp and cv are in nats; COMP is by {how}.",
        *fold_note,
        *dropped_note(max(rivals.values(), key=lambda model: model._sample.dropped)),
        *shared_notes(remarks),
        *check_commensurable(rivals),
        *measure_notes,
        *rival_cautions(rivals, complexities, table.mdl),
    ]
    return Comparison(table, results, complexities, notes, method, clusters)


def _make_folds(
    rivals: Mapping[Any, MDLModel], count: int | None, groups: Any, seed: Any
) -> tuple[Folds | None, np.ndarray | None, list[str]]:
    models = list(rivals.values())
    weights, rng, clusters = models[0]._sample.weights, random_stream(seed), None
    unit = "rows"
    if groups is not None:
        clusters, keys = shared_groups(models, groups, "groups")
        unit = f"groups of {listing(keys.names)}" if all(keys.names) else "groups"
    if all(model._lacks_criteria for model in models):
        return None, clusters, []
    if count is None:
        return None, clusters, ["Cross-validation was skipped."]
    folds = Folds.make(weights, clusters, count, rng)
    seed_text = f" (seed {seed})" if isinstance(seed, int) else ""
    note = f"cv is the held-out negative log-likelihood over {count} folds of {unit}{seed_text}."
    return folds, clusters, [note]


def _cross_validate(name: Any, model: MDLModel, folds: Folds, remarks: list[str]) -> float:
    engine, sample = model._engine, model._sample
    fitter, total, converged = engine.fitter(thorough=True), 0.0, True
    pending = iter(folds)
    # Leaving one out of many rows must not hold every fold in memory.
    while some := list(islice(pending, max(1, 1_000_000 // len(sample)))):
        losses, flags = held_out_losses(
            fitter, engine.slots, sample.require_outcomes(), sample.weights, some
        )
        total, converged = total + float(losses[0]), converged and bool(flags[0])
    if np.isnan(total):
        remarks.append("cv is blank: a fold leaves fewer rows than there are parameters.")
    elif not converged:
        remarks.append("A fold did not converge, so cv may be too high.")
        warn(f"{name}: {remarks[-1]}", ConvergenceWarning)
    return total


def _add_measures(
    table: pd.DataFrame,
    rivals: Mapping[Any, MDLModel],
    method: str | None,
    baseline: Any,
    entropy: Any,
) -> list[str]:
    """Completeness and compression gain, on one scale for all, whatever the models' order."""
    if table.mdl.isna().all():
        return []
    ranked = sorted(rivals, key=lambda name: (-rivals[name]._scale_priority(), str(name)))
    reference, notes = rivals[ranked[0]], []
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
