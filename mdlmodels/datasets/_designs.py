"""The paper's designs, and a synthetic stand-in for its time application."""

from itertools import combinations

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from mdlmodels._errors import unknown

_WIDE_PAYOFFS, _WIDE_PROBABILITIES = (0, 0.25, 0.5, 0.75, 1), (0.1, 0.3, 0.5, 0.7, 0.9)
_LOTTERIES = {
    "balanced": (_WIDE_PAYOFFS, _WIDE_PROBABILITIES),
    "narrow payoffs": ((0.3, 0.4, 0.5, 0.6, 0.7), _WIDE_PROBABILITIES),
    "narrow probabilities": (_WIDE_PAYOFFS, (0.32, 0.34, 0.37, 0.40, 0.42)),
}
_DELAYS = (0.25, 0.5, 1, 2, 3, 4)
_MEANS = (0.9277614, 0.9036250, 0.8421868, 0.7507667, 0.6765255, 0.6265185)
_WITHIN_DELAY_SD = 0.211421
_SUBJECTS = 67


def lottery_design(name: str = "balanced", *, mirrored: bool = False) -> pd.DataFrame:
    """One of the paper's sets of 50 lotteries, in columns p, x and z.

    Parameters
    ----------
    name : {"balanced", "narrow payoffs", "narrow probabilities"}
        Its name.
    mirrored : bool
        Add the 50 lotteries (p, -x, -z), and a column `endowment` that is x + z for those.

    Examples
    --------
    >>> list(mdl.datasets.lottery_design(mirrored=True))
    ['p', 'x', 'z', 'endowment']
    """
    if name not in _LOTTERIES:
        raise unknown("design", name, _LOTTERIES)
    payoffs, probabilities = _LOTTERIES[name]
    rows = [(p, x, z) for z, x in combinations(payoffs, 2) for p in probabilities]
    gains = pd.DataFrame(rows, columns=["p", "x", "z"], dtype=float)
    if not mirrored:
        return gains
    losses = gains.assign(x=0 - gains.x, z=0 - gains.z, endowment=gains.x + gains.z)
    return pd.concat([gains.assign(endowment=0.0), losses], ignore_index=True)


def delay_design() -> pd.DataFrame:
    """The delays 1 to 10 of the paper's time simulations, in column t.

    Examples
    --------
    >>> mdl.datasets.delay_design().shape
    (10, 1)
    """
    return pd.DataFrame({"t": np.arange(1.0, 11.0)})


def synthetic_time_weights(seed: int = 0) -> pd.DataFrame:
    """Synthetic discount weights of 67 subjects, in columns subject, delay (years) and weight.

    They have the means and the pooled within-delay standard deviation that the paper reports or
    implies for the experiment of Abdellaoui, Attema and Bleichrodt (2010). Pooled fits and
    complexities therefore equal the paper's. Cross-validation and anything by subject do not.

    Parameters
    ----------
    seed : int
        The seed of the random numbers.

    Examples
    --------
    >>> mdl.datasets.synthetic_time_weights().shape
    (402, 3)
    """
    rng = np.random.default_rng(seed)
    patience = stats.norm.ppf((rng.permutation(_SUBJECTS) + 0.5) / _SUBJECTS)
    scores = patience + 0.3 * rng.standard_normal((len(_DELAYS), _SUBJECTS))

    def weights(dispersion: float) -> np.ndarray:
        def with_mean(row: np.ndarray, mean: float) -> np.ndarray:
            shift = optimize.brentq(lambda s: special.expit(row + s).mean() - mean, -50, 50)
            return special.expit(row + shift)

        return np.array([with_mean(dispersion * r, m) for r, m in zip(scores, _MEANS, strict=True)])

    best = optimize.brentq(lambda d: weights(d).var(axis=1).mean() - _WITHIN_DELAY_SD**2, 0.1, 10)
    return pd.DataFrame(
        {
            "subject": np.repeat(np.arange(1, _SUBJECTS + 1), len(_DELAYS)),
            "delay": np.tile(_DELAYS, _SUBJECTS),
            "weight": weights(best).T.ravel(),
        }
    )
