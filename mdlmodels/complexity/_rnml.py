"""The renormalised NML of a regression, which needs no ranges (after Rissanen 2000).

It codes how strong the fit is, and then the data given that. The null model has no slopes and k0
parameters, c of them an intercept, and the regression adds k by rank. With n observations,

    in general:    COMP = (k0/2)·log n + log 20 + (k/2)·log(z/2) - log Γ(k/2),
    least squares: COMP = (k0/2)·log n + log 20 + (k/2)·logit R² - (c/2)·log(1 - R²)
                          - log B(k/2, (n - c - k)/2),

where z = 2·(llf - llnull). The first is the large-sample form of the second. Both z and R² are
raised to what k useless regressors would give, since those would otherwise earn a reward.
"""

import numpy as np
from scipy import special

from mdlmodels._errors import ComplexityError, NotApplicableError
from mdlmodels.complexity._complexity import Complexity
from mdlmodels.data._panel import Panel
from mdlmodels.estimation._searches import search_of
from mdlmodels.estimation.search._fitter import MAXITER
from mdlmodels.families.normal._family import NormalFamily
from mdlmodels.problem._cache import per_problem
from mdlmodels.problem._kernel import Kernel
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._regression import has_plain_indices, has_ranges, is_regression
from mdlmodels.problem._rows import Rows

#: The width of a flat prior on log z: a convention.
_STRENGTHS = 20
#: FIA's integral over all values is quick and reliable for a choice model up to this size.
_MOST_FIA_COEFFICIENTS = 6
#: A share of unexplained variance below this is rounding.
_PERFECT = 1e-24

NOTE = (
    "The renormalised NML needs no ranges: it codes how much better than a model without slopes "
    "the regression fits, and then the data given that. A lead of a nat or two over that model, "
    "another family or a theory with ranges rests on conventions."
)


def takes_rnml(kernel: Kernel) -> bool:
    return isinstance(kernel, Rows) and is_regression(kernel.problem)


def lacks_ranges(kernel: Kernel) -> bool:
    return takes_rnml(kernel) and not has_ranges(kernel.reference)


def needs_rnml(kernel: Kernel) -> bool:
    if not lacks_ranges(kernel):
        return False
    has_finite_fia = kernel.reference.theory.instance.has_finite_fia
    return not has_finite_fia or len(kernel.space.estimated) > _MOST_FIA_COEFFICIENTS


def rnml(kernel: Kernel) -> Complexity:
    if not takes_rnml(kernel):
        raise NotApplicableError(
            f'method="rnml" is for regressions from statsmodels, which {kernel.name} is not. Use '
            '"fia" or "nml".'
        )
    return Complexity(_value(kernel.reference), 0.0, "rnml", (NOTE,))


def _maximum(problem: Problem) -> float:
    search = search_of(Rows(problem))
    if has_plain_indices(problem) and not has_ranges(problem):  # limits need not be located
        fits = search.refitter(thorough=True).fit(Panel.of(problem.sample), snap=False)
    else:
        fits, _ = search.maximum(None, MAXITER, 0, 1)
    return float(fits.loglike[0])


@per_problem
def _value(problem: Problem) -> float:
    model, family, n = problem.theory.instance, problem.family, problem.sample.nobs
    if model.is_quasi:
        raise ComplexityError(
            "A quasi-likelihood gives the outcomes no probability, and so no code."
        )
    null = model.null_problem(problem, nested=True)
    k0 = Rows(null).free_count
    k = Rows(problem).free_count - k0
    shared = k0 / 2 * np.log(n)
    if k <= 0:
        return float(shared + k / 2 * np.log(n))
    shared += np.log(_STRENGTHS)
    z = 2 * (_maximum(problem) - _maximum(null))
    if not (type(family) is NormalFamily and family.estimated_sigma):
        return float(shared + k / 2 * np.log(max(z, k) / 2) - special.gammaln(k / 2))
    c = k0 - 1
    if n - c <= k or np.exp(-z / n) < _PERFECT:
        raise ComplexityError("The regression fits perfectly. Add rows, or drop regressors.")
    log_unexplained = min(-z / n, np.log1p(-k / (n - c)))
    strength = k / 2 * np.log(np.expm1(-log_unexplained)) - c / 2 * log_unexplained
    return float(shared + strength - special.betaln(k / 2, (n - c - k) / 2))
