"""Choosing among statsmodels' regressions. Times are of the CPU."""

import time

import numpy as np
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mdlmodels as mdl
from tests.benchmarks.common import plain_fit_seconds


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def grunfeld():
    data = sm.datasets.grunfeld.load_pandas().data
    terms = ["1", "value", "capital", "firm", "C(year)"]
    fits = [smf.ols("invest ~ " + " + ".join(terms[:j]), data).fit() for j in range(1, 6)]
    unit = timed(plain_fit_seconds)[1] / 400
    own = timed(lambda: mdl.compare(fits))[1]
    print(f"five specifications with CV: {own:.2f} s, as long as {own / unit:,.0f} plain fits")


def large_regressions():
    rng = np.random.default_rng(0)
    x = sm.add_constant(rng.normal(size=(200_000, 30)))
    index = x[:, :10].sum(axis=1) / 10
    outcomes = {sm.OLS: rng.normal(index), sm.Logit: 1.0 * (rng.logistic(index) > 0)}
    for cls, y in outcomes.items():
        fits, theirs = timed(lambda c=cls, y=y: [c(y, x[:, :k]).fit(disp=0) for k in (16, 31)])
        for folds in (None, 5):
            own = timed(lambda f=fits, n=folds: mdl.compare(dict(enumerate(f)), folds=n))[1]
            print(f"{cls.__name__}, folds={folds}: {own:.1f} s, {own / theirs:.1f} times the fits")


BENCHMARKS = (grunfeld, large_regressions)
