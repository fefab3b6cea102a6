"""Timing, synthetic panels, and the plain statsmodels fits that serve as baselines."""

import resource
import time
import warnings

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

import mdlmodels as mdl
from mdlmodels.problem import _cache
from tests.support import GLOCKNER, KINLEY, LOTTERIES, REAL_DATA


def seconds(call, repeats=1):
    """The median time of a call, with no integral remembered."""
    times = []
    for _ in range(repeats):
        _cache.COMPLEXITIES.clear()
        _cache.SEARCH_SETUPS.clear()
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def real_data(name):
    for path in REAL_DATA.glob(f"{name}*.csv"):
        return pd.read_csv(path)
    print(f"skipped: the {name} data are not distributed with the project")
    raise SystemExit


def real_choice_models():
    yield from mdl.candidates("intertemporal-choice", KINLEY, real_data("kinley")).items()
    lotteries = real_data("glockner")
    yield from mdl.candidates("lottery-choice", GLOCKNER, lotteries, alternatives=(1, 2)).items()


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def synthetic_panel(model, design, ranges, subjects, seed=0):
    """Each subject has parameters of its own, uniform in `ranges`."""
    rng = np.random.default_rng(seed)
    rows = np.column_stack([rng.uniform(*ranges[p.name], subjects) for p in model.free_parameters])
    problem = model._problem
    with np.errstate(all="ignore"):
        y = problem.likelihood.draw(problem.param_map.values_at(rows), problem.row_columns, rng)
    data = pd.DataFrame(np.tile(design, (subjects, 1)), columns=design.columns)
    return data.assign(y=y.ravel(), subject=np.repeat(range(subjects), len(design)))


RISK_RANGES = {
    **dict.fromkeys(("alpha", "beta", "gamma"), (0.2, 0.8)),
    **dict.fromkeys(("omega", "delta"), (0.5, 1.5)),
}


P, X, Z = LOTTERIES.to_numpy().T
#: Each theory's certainty equivalent as a share of the lottery's range, and its bounds.
SHARES = {
    mdl.DualTheory: (lambda g, d: np.exp(-d * (-np.log(P)) ** g), [(1e-3, 1), (1e-3, 50)]),
    mdl.ExpectedUtility: (
        lambda a, w: ((P * (w + X) ** a + (1 - P) * (w + Z) ** a) ** (1 / a) - w - Z) / (X - Z),
        [(1e-3, 1), (1e-9, 1e3)],
    ),
}


def noisy_shares(theory, subjects):
    rng = np.random.default_rng(0)
    truth = rng.uniform([[[0.2]], [[0.5]]], [[[0.8]], [[1.5]]], (2, subjects, 1))
    return SHARES[theory][0](*truth) + 0.1 * rng.standard_normal((subjects, len(P)))


def valuations(theory, subjects):
    """Synthetic certainty equivalents, with parameters of each subject's own."""
    data = pd.DataFrame(np.tile(LOTTERIES, (subjects, 1)), columns=LOTTERIES.columns)
    y = Z + (X - Z) * noisy_shares(theory, subjects)
    return data.assign(y=y.ravel(), subject=np.repeat(range(subjects), len(P)))


def plain_loop(cls, samples, start, **options):
    """The seconds that a loop of ordinary fits takes, and their log-likelihoods."""
    options = options or {"method": "lbfgs", "bounds": cls.limits, "skip_hessian": True}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        begin = time.perf_counter()
        llf = [cls(y, x).fit(start, disp=0, **options).llf for y, x in samples]
    return time.perf_counter() - begin, np.array(llf)


def plain_fit_seconds(theory=mdl.DualTheory):
    """The unit of cost: a lean statsmodels fit of two parameters to 50 rows."""
    share, bounds = SHARES[theory]

    class Lean(GenericLikelihoodModel):
        limits = bounds

        def loglikeobs(self, params):
            return -((self.endog - share(*params)) ** 2) / 0.02

    return plain_loop(Lean, [(y, None) for y in noisy_shares(theory, 400)], [0.5, 1])[0] / 400


def cost(label, call, repeats=1, theory=mdl.DualTheory):
    before, own = plain_fit_seconds(theory), seconds(call, repeats)
    fits = 2 * own / (before + plain_fit_seconds(theory))
    print(f"{label}: {own:.2f} s, as long as {fits:,.0f} plain fits", flush=True)
