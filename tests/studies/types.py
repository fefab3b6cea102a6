"""Simulations of mixtures and tests, on synthetic data: python -m tests.studies.types [NAME ...]"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd

import mdlmodels as mdl
from tests.support import Line, binomial_panel, lottery_pairs


def binomial_types(n_sims=100):
    """How often each criterion finds the number of binomial types."""
    model = binomial_panel(np.full(100, 0.5), 50)[0]
    rivals = {1: model} | {count: mdl.Mixture(model, "subject", count) for count in (2, 3, 4)}
    cases = [(0.5,), (0.45, 0.55), (0.42, 0.58), (0.3, 0.7), (0.3, 0.5, 0.7)]
    found = {str(rates): _rates(rivals, [{"p": p} for p in rates], n_sims, None) for rates in cases}
    return pd.DataFrame(found).dropna()


def _rates(rivals, types, n_sims, folds):
    count, truth = len(types), types[0]
    if count > 1:
        truth = {f"{j + 1}:{n}": v for j, own in enumerate(types) for n, v in own.items()}
        truth |= {f"share:{j}": 1 / count for j in range(1, count)}
    return mdl.recovery(rivals, {count: truth}, n_sims, folds=folds).rates.iloc[0]


def close_pairs():
    """A safe lottery against a risky one, at chances around that which equates their means."""
    stakes = [(40, 32, 77, 2), (50, 30, 100, 1), (30, 25, 90, 5), (60, 45, 95, 10)]
    rows = [(p, a, b, p, c, d) for a, b, c, d in stakes for p in np.linspace(0.05, 0.95, 10)]
    return pd.DataFrame(rows, columns=mdl.LotteryChoice.design)


def lottery_design(subjects, pairs, **options):
    rows = pd.concat([pairs] * subjects, ignore_index=True)
    rows["subject"] = np.repeat(range(subjects), len(pairs))
    rows["female"] = rows.subject % 2
    options = {
        "contextual": True,
        "fixed": {"delta": 1, "gamma": 1},
        "bounds": {"alpha": (0, 2), "tau": (0, 50)},
    } | options
    return rows, partial(mdl.LotteryChoice.from_formula, **options), " + ".join(pairs)


def lottery_types(n_sims=30):
    """The same for 60 subjects who each choose between 40 pairs of lotteries."""
    rows, build, terms = lottery_design(60, close_pairs())
    model = build(f"~ {terms}", rows)
    rivals = {1: model} | {count: mdl.Mixture(model, "subject", count) for count in (2, 3, 4)}
    cases = [(0.7,), (0.6, 0.8), (0.4, 1.0), (0.2, 0.7, 1.3)]
    found = {str(c): _rates(rivals, [{"alpha": a, "tau": 12} for a in c], n_sims, 3) for c in cases}
    return pd.DataFrame(found)


def coverage(n_sims=300, pairs=close_pairs):
    """Of 95% intervals, for a mixture of two types and for a covariate's coefficient."""
    rows, build, terms = lottery_design(100, pairs())
    makers = [
        (lambda *given: mdl.Mixture(build(*given), "subject", 2), [0.3, 12, 1.3, 12, 0.7]),
        (partial(build, covariates={"alpha": "female"}), [-0.8, 0.5, 12]),
    ]
    found = []
    for make, truth in makers:
        hits = []
        for drawn in make(f"~ {terms}", rows).simulate(truth, n_sims):
            interval = make(f"y ~ {terms}", rows.assign(y=drawn)).fit().conf_int()
            hits.append((interval[0] < truth) & (truth < interval[1]))
        found.append(pd.DataFrame(hits).mean())
    return pd.concat(found)


def weak_coverage():
    """The same on random pairs, whose choices hardly tell the types apart."""
    return coverage(pairs=partial(lottery_pairs, 40, low=1))


def sizes(n_sims=1000):
    """How often each test rejects a true hypothesis at 5%."""
    rng, rejections = np.random.default_rng(0), []
    for _ in range(n_sims):
        t, u = rng.normal(size=(2, 200))
        subject = np.arange(200) // 5
        flat = partial(Line, 0.5 * rng.normal(size=200), t)
        # Each model has one of two equally good regressors.
        y = 0.3 * (t + u + rng.normal(size=200))
        t2, u2, e2 = rng.normal(size=(3, 40))[:, subject] + 0.5 * rng.normal(size=(3, 200))
        clustered = [Line(0.2 * (t2 + u2 + e2), x).fit() for x in (t2, u2)]
        restricted = flat(fixed={"b": 0}).fit()
        tests = {
            "lr_test": mdl.lr_test(restricted, flat()),
            "lr_test, on a bound": mdl.lr_test(restricted, flat(bounds={"b": (0, 2)})),
            "vuong_test": mdl.vuong_test(Line(y, t), Line(y, u)),
            "vuong_test, 40 clusters": mdl.vuong_test(*clustered, groups=subject),
        }
        rejections.append({name: test.pvalue < 0.05 for name, test in tests.items()})
    return pd.DataFrame(rejections).mean()


STUDIES = {s.__name__: s for s in (binomial_types, lottery_types, coverage, weak_coverage, sizes)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or STUDIES:
        print(
            f"{name}: {STUDIES[name].__doc__}\n{STUDIES[name]().round(3).to_string()}", flush=True
        )
