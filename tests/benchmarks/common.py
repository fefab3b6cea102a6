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
        _cache._CACHE.clear()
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


def risk_panel(cls, subjects):
    return synthetic_panel(cls(None, LOTTERIES, sigma=0.1), LOTTERIES, RISK_RANGES, subjects)


class PlainRisk(GenericLikelihoodModel):
    def loglikeobs(self, params):
        p, x, z = self.exog.T
        scale = params[2] * (x - z)
        errors = (self.endog - self.equivalent(p, x, z, *params[:2])) / scale
        return -0.5 * errors**2 - np.log(np.sqrt(2 * np.pi) * scale)


class PlainEU(PlainRisk):
    limits = ((1e-3, 1), (1e-6, 100), (0.0144, 1))

    def equivalent(self, p, x, z, alpha, omega):
        return (p * (omega + x) ** alpha + (1 - p) * (omega + z) ** alpha) ** (1 / alpha) - omega


class PlainDT(PlainRisk):
    limits = ((1e-3, 100), (0, 1), (0.0144, 1))

    def equivalent(self, p, x, z, delta, gamma):
        return z + np.exp(-delta * (-np.log(p)) ** gamma) * (x - z)


def plain_loop(cls, samples, start, **options):
    """The seconds that a loop of ordinary fits takes, and their log-likelihoods."""
    options = options or {"method": "lbfgs", "bounds": cls.limits, "skip_hessian": True}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        begin = time.perf_counter()
        llf = [cls(y, x).fit(start, disp=0, **options).llf for y, x in samples]
    return time.perf_counter() - begin, np.array(llf)


def plain_risk_loop(cls, data):
    design = LOTTERIES.to_numpy()
    samples = [(y, design) for y in data.y.to_numpy().reshape(-1, len(design))]
    return plain_loop(cls, samples, [0.5, 0.5, 0.2])


def plain_fit_seconds():
    """One plain fit of expected utility, and one of dual theory."""
    pairs = ((PlainEU, mdl.ExpectedUtility), (PlainDT, mdl.DualTheory))
    return [plain_risk_loop(plain, risk_panel(cls, 500))[0] / 500 for plain, cls in pairs]
