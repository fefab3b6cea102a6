"""The groups of a sample, which of them share a design, and each one's complexity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mdlmodels._errors import MDLError
from mdlmodels.base._complexity import Complexity, complexity_of, structural_fia, volume_of
from mdlmodels.base._parallel import Job
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._volume import LARGE_ERROR, volume_ratios

if TYPE_CHECKING:
    from mdlmodels.base._model import MDLModel

#: With more designs than this, each one's integral aims at a looser tolerance, on a budget.
_FEW = 8
_LOOSE_TOLERANCE = 0.01


@dataclass(frozen=True)
class Grouping:
    model: "MDLModel"
    group_of_row: Array
    keys: pd.Index

    @cached_property
    def nobs(self) -> Array:
        return np.bincount(self.group_of_row, self.model._sample.weights).astype(int)

    @cached_property
    def _sorted_rows(self) -> tuple[Array, Array]:
        ends = np.append(0, np.cumsum(np.bincount(self.group_of_row)))
        return np.argsort(self.group_of_row, kind="stable"), ends

    def rows(self, group: int) -> Array:
        order, ends = self._sorted_rows
        return order[ends[group] : ends[group + 1]]

    @cached_property
    def designs(self) -> Array:
        """Each group's design, numbered. A sum of random codes of its points identifies it."""
        sample = self.model._sample
        codes = np.random.default_rng(0).integers(2**64, size=len(sample.design.counts), dtype="u8")
        sums = np.zeros(len(self.keys), dtype="u8")
        np.add.at(
            sums, self.group_of_row, codes[sample.design.point_of_row] * sample.weights.astype("u8")
        )
        return pd.factorize(sums)[0]

    def counts(self, group: int) -> Array:
        """How often a group has each of the whole sample's design points."""
        sample, rows = self.model._sample, self.rows(group)
        design = sample.design
        return np.bincount(design.point_of_row[rows], sample.weights[rows], len(design.counts))

    @cached_property
    def variants(self) -> list[tuple["MDLModel", Array, Array]]:
        """The model as each set of groups sees it, with their rows and numbers.

        A group's design may hide a parameter that the whole sample shows.
        """
        model, sample = self.model, self.model._sample
        everyone = (model, np.arange(len(sample)), np.arange(len(self.keys)))
        if model._hook("left_out") is None or not self.designs.any():
            return [everyone]
        hidden = []
        for group in np.unique(self.designs, return_index=True)[1]:
            rows = self.rows(group)
            rows = rows[sample.weights[rows] > 0]
            seen = {name: column[rows] for name, column in sample.columns.items()}
            hidden.append(" ".join(sorted(model._hidden_by(seen))) if len(rows) else "")
        kinds = pd.factorize(np.array(hidden))[0][self.designs]
        if set(hidden) == {" ".join(sorted(model._hidden_by(sample.design.observed)))}:
            return [everyone]
        variants = []
        for kind in range(kinds.max() + 1):
            groups = np.flatnonzero((kinds == kind) & (self.nobs > 0))
            rows = np.flatnonzero(np.isin(self.group_of_row, groups))
            variants += [(model._subset(rows), rows, groups)] if len(rows) else []
        return variants


class GroupComplexities:
    """One integral for all groups that share a design; one ratio each for designs much alike."""

    def __init__(
        self, grouping: Grouping, groups: Array, method: str, options: dict[str, Any]
    ) -> None:
        self._grouping, self._method, self._options = grouping, method, options
        #: Each group's complexity, or the reason why it has none.
        self.found = np.full(len(grouping.keys), "the group was not fitted", dtype=object)
        designs = grouping.designs[groups]
        if grouping.model._complexity_uses_outcomes:
            _, examples, designs = np.unique(designs, return_index=True, return_inverse=True)
            repeats = np.array([grouping.counts(g).max() > 1 for g in groups[examples]], dtype=bool)
            designs = np.where(repeats[designs], -1 - groups, designs)
        self._members = [
            groups[rows] for rows in pd.Series(designs).groupby(designs).indices.values()
        ]
        self.total = len(self._members)
        self._on_budget: tuple[list[Array], dict[str, Any]] = ([], {})

    def jobs(self) -> Iterator[Job]:
        options, pending = dict(self._options), self._members
        if self._method == "fia" and len(pending) > _FEW:
            pending = pending if options else self._by_ratio(pending)
            if len(pending) > _FEW:
                budget = int(np.clip(2_000_000 / len(pending), 4096, 32_768))
                options = {"tolerance": _LOOSE_TOLERANCE, "max_draws": budget} | options
                self._on_budget = ([], {}) if self._options else (pending, options)
        return self._jobs(pending, options)

    def second_jobs(self) -> list[Job]:
        """After `jobs`: a larger budget for the few integrals on which it fell far short."""
        pending, options = self._on_budget
        errors = np.array([getattr(self.found[members[0]], "error", 0.0) for members in pending])
        if not len(errors):
            return []
        unlucky = np.flatnonzero(errors > max(0.8 * LARGE_ERROR, 2 * np.median(errors)))
        options = options | {"max_draws": 8 * options["max_draws"]}
        return list(self._jobs([pending[position] for position in unlucky], options))

    def _jobs(self, pending: list[Array], options: dict[str, Any]) -> Iterator[Job]:
        grouping = self._grouping
        for members in pending:
            try:
                model = grouping.model._subset(grouping.rows(members[0]), light=True)
            except MDLError as error:
                self.found[members] = str(error)
                continue
            work = partial(complexity_or_reason, model, self._method, options)
            yield Job(work, partial(self.found.__setitem__, members))

    def _by_ratio(self, pending: list[Array]) -> list[Array]:
        """Settle designs that lack only a few of the sample's points; return the others."""
        grouping, model = self._grouping, self._grouping.model
        engine, k = model._engine, len(model._space.free)
        is_plain = grouping.variants[0][0] is model and not model._complexity_uses_outcomes
        if not (k and is_plain and engine.likelihood.pools_rows and len(engine.counts) <= 1000):
            return pending
        counts = np.array([grouping.counts(members[0]) for members in pending])
        alike = np.flatnonzero((counts > 0).mean(axis=1) >= 0.8)
        if len(alike) <= _FEW:
            return pending
        pooled = complexity_or_reason(model, "fia", {})
        if isinstance(pooled, str):
            return pending
        with np.errstate(all="ignore"):
            shares = counts[alike] / np.maximum(engine.counts, 1)
            logs, errors = volume_ratios(engine.surface, engine.survey, shares)
        volume = volume_of(model).log
        settled = alike[errors < _LOOSE_TOLERANCE]
        for position, log, error in zip(alike, logs, errors, strict=True):
            if position in settled:
                noise = model._noise_complexity(k, counts[position].sum())
                value = float(structural_fia(model, volume + log, k) + noise)
                self.found[pending[position]] = replace(
                    pooled, value=value, error=pooled.error + error
                )
        return [members for position, members in enumerate(pending) if position not in settled]


def complexity_or_reason(
    model: "MDLModel", method: str, options: dict[str, Any]
) -> Complexity | str:
    try:
        return complexity_of(model, method, notes=False, quiet=True, **options)
    except MDLError as error:
        return str(error)
