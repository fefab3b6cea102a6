"""What a mixture gets from the path that it shares with pooled models."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

import mdlmodels as mdl
from tests.support import Line, choice_theory, theory


@pytest.mark.parametrize("sigmas", [(0.1, 0.1), (0.1, 0.4)])
def test_a_fixed_sigma_enters_the_information_on_a_shared_parameter(sigmas):
    design = pd.DataFrame({"t": np.tile([1.0, 3, 9], 20), "id": np.repeat(range(20), 3)})
    rows = np.column_stack([np.ones(60), design.t])
    types = {
        n: Line.from_formula("~ t", design, sigma=s) for n, s in zip("xy", sigmas, strict=True)
    }

    def root(share):
        information = np.zeros((3, 3))
        information[np.ix_([0, 1], [0, 1])] += share * rows.T @ rows / sigmas[0] ** 2
        information[np.ix_([0, 2], [0, 2])] += (1 - share) * rows.T @ rows / sigmas[1] ** 2
        return np.sqrt(np.linalg.det(information) * 20 / (share * (1 - share)))

    volume = integrate.quad(root, 0, 1)[0] * 10 * 4 * 4 / (2 if sigmas[0] == sigmas[1] else 1)
    found = mdl.Mixture(types, "id", shared=["a"]).complexity(tolerance=0.01)
    assert found.value == pytest.approx(np.log(volume / (2 * np.pi) ** 2), abs=0.02)


def test_each_resample_of_a_mixture_reaches_its_global_maximum():
    """The subjects form a continuum, so the best split moves far between resamples."""
    rng = np.random.default_rng(3)
    y = np.linspace(-1.5, 1.5, 30)[:, None] + 0.7 * rng.normal(size=(30, 8))
    level = theory(lambda t, m: m * t, ("m", -10, 10))
    subject = np.repeat(range(30), 8)
    fit = mdl.Mixture(level(y.ravel(), np.ones(240), sigma=0.7), subject, 2).fit()
    draws = fit.bootstrap(60).params.to_numpy()
    (weights,) = fit._record.kernel.units.resamples(60, 0)
    counts, means = weights[:, ::8], y.mean(axis=1)

    def loglikes(first, second, share):
        densities = [np.exp(-4 * (means - m[..., None]) ** 2 / 0.49) for m in (first, second)]
        return np.log(share[..., None] * densities[0] + (1 - share[..., None]) * densities[1])

    levels = np.linspace(means.min(), means.max(), 40)
    grid = np.meshgrid(levels, levels, np.linspace(0.02, 0.5, 25))
    best = (loglikes(*grid).reshape(-1, 30) @ counts.T).max(axis=0)
    assert ((loglikes(*draws.T) * counts).sum(axis=1) > best).all()
    # Their shares cross one half, yet the types keep their names.
    assert draws[:, 2].min() < 0.5 < draws[:, 2].max()
    assert (np.sign(draws[:, 0] - draws[:, 1]) == np.sign(fit.params.diff().iloc[1]) * -1).all()


def test_a_type_that_never_errs_is_told_of_as_a_pooled_model_is():
    t = np.tile([-2.0, -1, 1, 2], 100)
    subject = np.repeat(range(20), 20)
    chosen = np.where(subject < 12, t > 0, np.random.default_rng(0).random(400) < 0.5)
    logit = choice_theory(lambda t, s: (0 * t, s * t), ("s", -np.inf, np.inf))
    with pytest.warns(PerfectSeparationWarning, match="no maximum in 1:s"):
        fit = mdl.Mixture(logit(chosen, t), subject, 2).fit()
    assert fit.bse.isna().tolist() == [True, False, False]
