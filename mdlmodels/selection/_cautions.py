"""Why a ranking by MDL may not be what it seems."""

from collections.abc import Mapping
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels._errors import MDLError, listing
from mdlmodels.complexity._complexity import Complexity, doubt_of, margin_of
from mdlmodels.complexity._groups import group_complexities
from mdlmodels.complexity.fia._diagnosis import REMEDY, diagnose, stable_size
from mdlmodels.estimation._criteria import best
from mdlmodels.estimation._groups import GroupFits
from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._kernel import Kernel
from mdlmodels.selection._nesting import contains
from mdlmodels.selection._rivals import shared_notes


def rival_cautions(
    rivals: Mapping[Any, Kernel],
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


def _reversals(rivals: Mapping[Any, Kernel], fias: Mapping[Any, Complexity]) -> list[str]:
    """Pairs in which the model with more parameters has the lower FIA."""
    notes, sizes = [], []
    for large, small in permutations(sorted(fias, key=str), 2):
        extra = len(rivals[large].space.estimated) - len(rivals[small].space.estimated)
        excess = fias[small].value - fias[large].value
        if extra > 0 and excess > fias[small].error + fias[large].error:
            sizes.append(stable_size(rivals[large].sample.nobs, excess, extra))
            if contains(rivals[large].reference, rivals[small].reference):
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
