"""Why a ranking by MDL may not be what it seems."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from mdlmodels._errors import MDLError, listing
from mdlmodels.complexity._complexity import Complexity, doubt_of, margin_of
from mdlmodels.complexity._groups import group_complexities
from mdlmodels.complexity.fia._diagnosis import REMEDY, diagnose, stable_size
from mdlmodels.estimation._criteria import best
from mdlmodels.estimation._groups import GroupFits
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.numerics._arrays import Array, take_rows
from mdlmodels.problem._problem import Problem
from mdlmodels.selection._rivals import shared_notes

#: At about so many of its parameter values must a submodel's predictions be reproduced.
_TRIED = 12


def rival_cautions(
    rivals: Mapping[Any, Problem],
    complexities: Mapping[Any, Complexity],
    lengths: pd.Series | None,
) -> list[str]:
    own = {
        name: [] if c.method == "nml" and not doubt_of(c) else list(c.notes)
        for name, c in complexities.items()
    }
    notes = shared_notes({name: own.get(name, []) for name in rivals})
    if errors := [c.error for c in complexities.values() if c.effective_sample_size is not None]:
        notes.insert(0, f"Sampled complexities have standard errors of at most {max(errors):.3f}.")
    notes += _reversals(rivals, {n: c for n, c in complexities.items() if c.method == "fia"})
    if lengths is not None and len(complexities) > 1:
        names = sorted(complexities, key=str)
        margins = np.array([margin_of(complexities[name]) for name in names])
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


def _reversals(rivals: Mapping[Any, Problem], fias: Mapping[Any, Complexity]) -> list[str]:
    """Pairs in which the model with more parameters has the lower FIA."""
    notes, sizes = [], []
    for large, small in permutations(sorted(fias, key=str), 2):
        extra = len(rivals[large].space.estimated) - len(rivals[small].space.estimated)
        excess = fias[small].value - fias[large].value
        if extra > 0 and excess > fias[small].error + fias[large].error:
            sizes.append(stable_size(rivals[large].sample.nobs, excess, extra))
            if _contains(rivals[large], rivals[small]):
                notes.append(
                    f"FIA makes {large} simpler than its submodel {small} ({fias[large].value:.2f} "
                    f"against {fias[small].value:.2f}), which is impossible. {REMEDY}"
                )
    if sizes:
        notes.append(
            f"FIA's ranking of these complexities is stable only from N' = {max(sizes):,} "
            f"observations on; there are {next(iter(rivals.values())).sample.nobs:,}. {REMEDY}"
        )
    return notes


def _contains(large: Problem, small: Problem) -> bool:
    """Whether `large` reproduces the predictions of `small` at points spread over it."""
    source, target = small.likelihood, large.likelihood
    is_alike = source.pools_rows and target.pools_rows and source.classes == target.classes
    if not is_alike or len(large.sample) != len(small.sample):
        return False
    net = fitter_of(small, thorough=False).net_points
    values = small.param_map.values(net[:: max(1, len(net) // _TRIED)])
    # One row for each of the larger model's design points.
    rows = np.unique(large.sample.design.point_of_row, return_index=True)[1]
    with np.errstate(all="ignore"):
        expected = source.expectation(values, take_rows(small.row_columns, rows))
        expected = expected[np.isfinite(expected).reshape(len(expected), -1).all(axis=1)]
        if not len(expected):
            return False
        if source.classes:
            data = large.batches.of_counts(expected)
            lowest = -xlogy(expected, expected).sum(axis=(1, 2))
        else:
            data, lowest = large.batches.repeated(np.arange(len(rows)), expected), 0.0
        batch, search = data.batch(), fitter_of(large, thorough=False)
        losses = search.losses(search.fit(batch).x, np.arange(len(batch)), batch)
    return bool((losses - lowest < 1e-5 * len(rows)).all())


def group_cautions(results: Mapping[Any, GroupFits], lengths: Array, counted: Array) -> list[str]:
    """The diagnosis of FIA on the commonest design, and the count of undecided groups."""
    if not counted.any():
        return []
    grouping = next(iter(results.values())).grouping
    designs = grouping.designs
    group = int(np.flatnonzero(counted & (designs == np.bincount(designs[counted]).argmax()))[0])
    found = dict(zip(results, group_complexities([*results.values()]), strict=True))
    doubtful = []
    for name, each in results.items():
        entry = found[name][group]
        if isinstance(entry, Complexity) and entry.method == "fia":
            try:
                doubtful += [name] * bool(diagnose(each.problem.take(grouping.rows(group)), entry))
            except MDLError:
                continue
    notes = []
    if doubtful:
        notes.append(
            f"On a typical group's design FIA is unreliable for {listing(doubtful)}: it leaves out "
            f"a boundary that matters in so small a sample. {REMEDY}"
        )
    margins = np.column_stack([[*map(margin_of, entries)] for entries in found.values()])
    if undecided := int(within_error(lengths, margins)[counted].any(axis=1).sum()):
        notes.append(f"In {undecided:,} groups MDL's winner leads by less than the error of COMP.")
    return notes
