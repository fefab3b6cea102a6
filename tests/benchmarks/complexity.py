"""How long COMP takes."""

import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.integrate import nquad

import mdlmodels as mdl
from tests.benchmarks.common import cost, peak_megabytes, real_choice_models, real_data, seconds
from tests.support import (
    BAILLON,
    BAILLON_RANGES,
    DELAYS,
    LOTTERIES,
    MIRRORED,
    WideCounts,
    intertemporal_design,
)

T = DELAYS.t.to_numpy()


def element(*columns):
    jacobian = np.column_stack(columns)
    if not np.isfinite(jacobian).all():
        return 0.0
    return abs(np.diag(np.linalg.qr(jacobian, mode="r")).prod())


def hyperbolic(alpha, gamma):
    log = np.log1p(gamma * T)
    weight = np.exp(-alpha / gamma * log)
    return element(
        log / gamma * weight, weight * alpha / gamma * (log / gamma - T / (1 + gamma * T))
    )


def sensitivity(a, b):
    power = (a * T) ** b
    slope = power * np.exp(-power)
    return element(b / a * slope, slope * np.log(a * T))


def fia():
    baselines = []
    for cls, integrand in ((mdl.Hyperbolic, hyperbolic), (mdl.ConstantSensitivity, sensitivity)):
        found = []
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            baselines.append(
                seconds(lambda f=integrand, out=found: out.append(nquad(f, [(0, np.inf)] * 2)[0]))
            )
        own = seconds(lambda cls=cls: cls(None, T, sigma=0.05).comp(), 5)
        print(
            f"{cls.__name__}: {own:.3f} s, {baselines[-1] / own:.0f} times faster than nquad's "
            f"{baselines[-1]:.1f} s, which gives {np.log(found[0] / (2 * np.pi * 0.05**2)):.3f}"
        )
    own = seconds(lambda: mdl.ProspectTheory(None, MIRRORED[["p", "x", "z"]], steps=20).comp(), 3)
    print(f"four-parameter risk: {own:.1f} s, {own / baselines[0]:.2f} of nquad's hyperbolic time")


def nml():
    for cls in (mdl.ExpectedUtility, mdl.DualTheory):
        cost(cls.__name__, lambda cls=cls: cls(None, LOTTERIES, sigma=0.1).comp("nml"), 3)
    print(f"peak memory {peak_megabytes():.0f} MB")


def social():
    def table():
        models = mdl.candidates("social", "strategy ~ 1", mdl.datasets.miettinen2020())
        mdl.compare(models | {f"{name} area": m.area_theory() for name, m in models.items()})

    timer = "import time; t = time.time(); import statsmodels.api; print(time.time() - t)"
    importing = np.median(
        [float(subprocess.check_output([sys.executable, "-c", timer])) for _ in range(5)]
    )
    own = seconds(table, 5)
    print(
        f"the table: {own:.2f} s, {own / importing:.2f} of importing statsmodels.api "
        f"({importing:.2f} s)"
    )
    huge = seconds(
        lambda: (
            mdl.AreaTheory([1, 10**29], outcomes=range(10**30), predicted=range(10**9))
            .fit()
            .compression_gain()
        )
    )
    print(f"an area theory over 10^30 profiles: {1000 * huge:.1f} ms")


def choice_fia():
    for name, model in real_choice_models():
        cost(name, model.comp)
        print(f"  {model.complexity()}")


def baillon():
    data = real_data("baillon").dropna()
    data["age"] = 18 + data.subject % 30  # synthetic: the study has one covariate
    build = partial(mdl.LotteryChoice.from_formula, BAILLON, data)
    cases = {
        "rank-dependent logit": {},
        "gamma by sex and age": {"covariates": {"gamma": "female + age"}},
    }
    for name, options in cases.items():
        model = build(bounds=BAILLON_RANGES, **options)
        cost(name, model.comp)
        print(f"  {model.complexity()}")


def covariates():
    """On synthetic choices of 40 subjects."""
    design, subject = intertemporal_design(30), np.repeat(range(40), 30)
    data = pd.concat([design] * 40).assign(female=subject % 2, age=18 + subject * 7 % 30)
    build = partial(mdl.IntertemporalChoice.from_formula, "~ x1 + t1 + x2 + t2", data)
    for terms in ({}, {"k": "female + age"}):
        model = build(discount=mdl.Mazur, covariates=terms)
        cost(f"Mazur logit, covariates {terms}", model.comp)
        print(f"  {model.complexity()}")


def wide_counts():
    model = WideCounts(None, np.linspace(-1, 1, 20))
    cost("negative binomial", model.comp)
    print(f"  {model.complexity()}")


BENCHMARKS = (choice_fia, baillon, covariates, wide_counts, fia, nml, social)
