"""Each subject's log-likelihood under a problem, at many values of the parameters at once."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from mdlmodels.families._likelihood import LOG_ZERO
from mdlmodels.numerics._arrays import Array, RowArrays, Values, blocks, take_rows
from mdlmodels.problem._problem import Problem

#: A table of subjects by features with fewer entries, or a larger share filled, is kept dense.
_SMALL, _FILLED = 20_000, 0.1


@dataclass(frozen=True)
class SubjectPanel(RowArrays):
    """Outcomes by subject. Each is at one of the sample's rows, which gives its design."""

    row: Array
    outcomes: Array
    weights: Array
    #: Numbered from zero.
    subject: Array

    @property
    def count(self) -> int:
        return int(self.subject.max()) + 1

    def of_subjects(self, subjects: Array) -> "SubjectPanel":
        """`subjects` in order, numbered anew."""
        part = self.take(np.flatnonzero(np.isin(self.subject, subjects)))
        return replace(part, subject=np.searchsorted(subjects, part.subject))


class SubjectLikelihood:
    def __init__(self, problem: Problem, panel: SubjectPanel) -> None:
        used, point = np.unique(problem.sample.design.point_of_row[panel.row], return_inverse=True)
        found = problem.likelihood.factorised(
            take_rows(problem.points, used), point, panel.outcomes
        )
        subject = np.repeat(panel.subject, found.positions.shape[1])
        entries = (
            (panel.weights[:, None] * found.factors).ravel(),
            (subject, found.positions.ravel()),
        )
        sums = sparse.csr_array(entries, shape=(panel.count, found.width))
        sums.eliminate_zeros()
        size = panel.count * found.width
        self._sums = sums.toarray() if size < _SMALL or sums.nnz > _FILLED * size else sums
        self._features, self.width = found.features, found.width

    def __call__(self, values: Values, noise: Array) -> Array:
        """Of shape (m, subjects). Where the model is undefined, the data are impossible."""
        parts = [
            (self._sums @ self._features(take_rows(values, rows), noise[rows]).T).T
            for rows in blocks(len(noise), self.width)
        ]
        found = np.vstack(parts)
        return np.where(found < np.inf, np.maximum(found, LOG_ZERO), LOG_ZERO)
