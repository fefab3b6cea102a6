"""The complexities of very many designs of one kind, from the integrals of some of them.

Experiments often draw each subject's design by the same recipe. Their volumes then differ by less
than the error of one integral, and what differences there are show in cheap *traits*. The *knots*
are designs that span those traits, and a line through their integrals gives the others'.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from mdlmodels.numerics._arrays import Array
from mdlmodels.problem._domain import farthest_first

KNOTS = 16
#: A design whose trait lies so many robust deviations from the median is of another kind.
_ODD = 5


@dataclass(frozen=True)
class Interpolation:
    #: The trait that moves as the log volume does.
    trait: Array
    #: Positions of the designs: those that need an integral of their own, and the others.
    knots: Array
    odd: Array
    between: Array

    @classmethod
    def of(cls, traits: Array) -> "Interpolation":
        deviations = traits - np.median(traits, axis=0)
        # A quantile as high as this leaves a large minority, such as a treatment, in the line.
        scores = deviations / (np.quantile(np.abs(deviations), 0.9, axis=0) / 1.645 + 0.003)
        is_odd = (np.abs(scores) > _ODD).any(axis=1)
        usual = np.flatnonzero(~is_odd)
        usual = usual[np.argsort(traits[usual, 0], kind="stable")]
        # Half of the knots are the most unlike, and half are spread as the designs are.
        unlike = usual[farthest_first(scores[usual], 1, KNOTS // 2)]
        rest = usual[~np.isin(usual, unlike)]
        even = rest[np.linspace(0, len(rest) - 1, KNOTS - len(unlike)).astype(int)]
        knots = np.union1d(unlike, even)
        return cls(traits[:, 0], knots, np.flatnonzero(is_odd), np.setdiff1d(usual, knots))

    def predict(self, known: Array) -> tuple[Array, Array]:
        """For the designs between the knots: values, and the half widths of 99% intervals.

        A knot whose value is NaN is left out.
        """
        knots, known = self.knots[np.isfinite(known)], known[np.isfinite(known)]
        centred = self.trait - self.trait[knots].mean()
        own, others = centred[knots], centred[self.between]
        squares = own @ own + 1e-12
        slope, freedom = own @ known / squares, len(own) - 2
        misses = known - known.mean() - slope * own
        variance = misses @ misses / freedom * (1 + 1 / len(own) + others**2 / squares)
        return known.mean() + slope * others, stats.t.ppf(0.995, freedom) * np.sqrt(variance)
