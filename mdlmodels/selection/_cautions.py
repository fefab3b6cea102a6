"""Why a ranking by MDL may not be what it seems."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import MDLError, listing
from mdlmodels.base._complexity import Complexity
from mdlmodels.base._diagnosis import REMEDY, diagnose, stable_size
from mdlmodels.base._each import GroupResults
from mdlmodels.base._model import MDLModel
from mdlmodels.base._rivals import best, shared_notes
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._categorical import Categorical
from mdlmodels.numerics._likelihood import Batch
from mdlmodels.numerics._normal import SPREAD, NormalLikelihood


def rival_cautions(
    rivals: Mapping[Any, MDLModel],
    complexities: Mapping[Any, Complexity],
    lengths: pd.Series | None,
) -> list[str]:
    own = {
        name: [] if c.method == "nml" and not c._doubt else list(c.notes)
        for name, c in complexities.items()
    }
    notes = shared_notes({name: own.get(name, []) for name in rivals})
    if errors := [c.error for c in complexities.values() if c.effective_sample_size is not None]:
        notes.insert(0, f"Sampled complexities have standard errors of at most {max(errors):.3f}.")
    notes += _reversals(rivals, {n: c for n, c in complexities.items() if c.method == "fia"})
    if lengths is not None and len(complexities) > 1:
        names = sorted(complexities, key=str)
        margins = np.array([complexities[name]._margin for name in names])
        close = within_error(lengths[names].to_numpy()[None], margins[None])[0]
        if close.any():
            winner = lengths[names].idxmin()
            notes.append(
                f"MDL is undecided: {winner} leads {listing(np.array(names, dtype=object)[close])} "
                "by less than the numerical error of COMP."
            )
    return notes


def within_error(lengths: Array, margins: Array) -> Array:
    """For each row of description lengths, the losers that might be winners."""
    winners = best(lengths)
    lowest = np.where(winners, lengths + margins, -np.inf).max(axis=1, keepdims=True)
    return ~winners & (lengths - margins < lowest)


def _reversals(rivals: Mapping[Any, MDLModel], fias: Mapping[Any, Complexity]) -> list[str]:
    """Pairs in which the model with more parameters has the lower FIA."""
    notes, sizes = [], []
    for large, small in permutations(sorted(fias, key=str), 2):
        extra, excess = (
            rivals[large].nparams - rivals[small].nparams,
            fias[small].value - fias[large].value,
        )
        if extra > 0 and excess > fias[small].error + fias[large].error:
            sizes.append(stable_size(rivals[large].nobs, excess, extra))
            if _contains(rivals[large], rivals[small]):
                notes.append(
                    f"FIA makes {large} simpler than its submodel {small} ({fias[large].value:.2f} "
                    f"against {fias[small].value:.2f}), which is impossible. {REMEDY}"
                )
    if sizes:
        notes.append(
            f"FIA's ranking of these complexities is stable only from N' = {max(sizes):,} "
            f"observations on; there are {next(iter(rivals.values())).nobs:,}. {REMEDY}"
        )
    return notes


def _contains(large: MDLModel, small: MDLModel) -> bool:
    """Whether `large` reproduces the predictions of `small` at points spread over it."""
    outer, inner = large._engine, small._engine
    if len(large._sample) != len(small._sample):
        return False
    fitter = inner.fitter(thorough=False)
    values = fitter.domain.values(fitter.landmarks[:: max(1, len(fitter.landmarks) // 12)])
    # One row for each of the larger model's design points.
    rows = np.unique(large._sample.design.point_of_row, return_index=True)[1]
    columns = {name: column[rows] for name, column in inner.row_columns.items()}
    source, target = inner.likelihood, outer.likelihood
    with np.errstate(all="ignore"):
        if isinstance(source, NormalLikelihood) and isinstance(target, NormalLikelihood):
            means = source.mean(values, columns) / outer.points[SPREAD]
            batch = Batch(
                outer.points,
                np.ones(means.shape),
                means,
                np.tile([len(rows), 0, 0], (len(means), 1)),
            )
            lowest = 0.0
        elif isinstance(source, Categorical) and isinstance(target, Categorical):
            shares = source.probabilities(values, columns)
            shares = shares[np.isfinite(shares).all(axis=(1, 2))]
            if not len(shares):
                return False
            batch = target.from_counts(outer.points, shares)
            lowest = -np.nansum(shares * np.log(shares), axis=(1, 2))
        else:
            return False
        search = outer.fitter(thorough=False)
        losses = search.losses(search.fit(batch).x, np.arange(len(batch)), batch)
    return bool((losses - lowest < 1e-5 * len(rows)).all())


def group_cautions(
    results: Mapping[Any, GroupResults], lengths: Array, counted: Array
) -> list[str]:
    """The diagnosis of FIA on the commonest design, and the count of undecided groups."""
    if not counted.any():
        return []
    grouping = next(iter(results.values()))._grouping
    designs = grouping.designs
    group = int(np.flatnonzero(counted & (designs == np.bincount(designs[counted]).argmax()))[0])
    found = {name: each._by_group(each._method) for name, each in results.items()}
    doubtful = []
    for name, each in results.items():
        entry = found[name][group]
        if isinstance(entry, Complexity) and entry.method == "fia":
            try:
                doubtful += [name] * bool(diagnose(each.model._subset(grouping.rows(group)), entry))
            except MDLError:
                continue
    notes = []
    if doubtful:
        notes.append(
            f"On a typical group's design FIA is unreliable for {listing(doubtful)}: it leaves out "
            f"a boundary that matters in so small a sample. {REMEDY}"
        )
    margins = np.column_stack(
        [[getattr(e, "_margin", 0.0) for e in entries] for entries in found.values()]
    )
    if undecided := int(within_error(lengths, margins)[counted].any(axis=1).sum()):
        notes.append(f"In {undecided:,} groups MDL's winner leads by less than the error of COMP.")
    return notes
