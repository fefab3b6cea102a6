"""How often `fit_each` misses the maximum that a dense multi-start search finds.

The search scores 30,000 points, descends to the end from each data set's best 6, from 16 fixed
starts and from every region of the model, and restarts along every axis.
"""

import numpy as np

import mdlmodels as mdl
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.estimation.search._starts import loss_table
from mdlmodels.numerics._arrays import blocks
from mdlmodels.numerics._cube import spread_points
from tests.benchmarks.common import RISK_RANGES, real_choice_models, synthetic_panel
from tests.support import DELAYS, LOTTERIES, MIRRORED, intertemporal_design, lottery_pairs

SUBJECTS = 3000
DISCOUNTS = {
    mdl.Exponential: {"delta": (0.02, 0.6)},
    mdl.Hyperbolic: {"alpha": (0.05, 1), "gamma": (0.05, 3)},
    mdl.ConstantSensitivity: {"a": (0.03, 0.5), "b": (0.4, 2.5)},
    mdl.Mazur: {"k": (0.02, 1)},
    mdl.QuasiHyperbolic: {"beta": (0.5, 1), "delta": (0.7, 1)},
}
PROSPECT = RISK_RANGES | {"loss_aversion": (1, 2.5), "tau": (0.3, 1.5)}
NOISE = {"steps": 20}
CASES = [
    *((cls, DELAYS, NOISE, ranges) for cls, ranges in DISCOUNTS.items()),
    (mdl.ExpectedUtility, LOTTERIES, NOISE, RISK_RANGES),
    *(
        (mdl.DualTheory, LOTTERIES, NOISE | {"weighting": name}, RISK_RANGES)
        for name in ("prelec", "goldstein-einhorn", "tversky-kahneman")
    ),
    (mdl.ProspectTheory, MIRRORED.iloc[::2, :3], NOISE, RISK_RANGES),
    *(
        (
            mdl.IntertemporalChoice,
            intertemporal_design(70),
            {"discount": cls},
            ranges | {"tau": (0.03, 0.2)},
        )
        for cls, ranges in DISCOUNTS.items()
    ),
    (mdl.LotteryChoice, lottery_pairs(100), {}, PROSPECT),
]


def dense_search(model):
    problem = model._problem
    subject, keys = problem.sample.groups("subject", "by")
    batch, count = problem.batches.of_rows(problem.sample, owner=subject).batch(), len(keys)
    param_map = problem.param_map
    x = param_map.close(spread_points(np.clip(problem.survey.reach, -12, 12), 30_000, seed=9))
    theta, llf = param_map.theta(x), np.empty(count)
    for rows in blocks(count, 1, 500):
        best = np.argpartition(
            loss_table(problem.likelihood, param_map, x, batch.take(rows)), 6, axis=1
        )[:, :6]
        starts = theta[np.hstack([best, np.tile(np.arange(16), (len(best), 1))])]
        llf[rows] = fitter_of(problem, thorough=True).fit(batch.take(rows), starts=starts).loglike
    return llf


def maxima():
    for cls, design, options, ranges in CASES:
        source = cls(None, design, **options)
        count = SUBJECTS if len(source.free_parameters) < 6 else 1000
        data = synthetic_panel(source, design, ranges | {"sigma": (0.03, 0.2)}, count)
        model = cls.from_formula("y ~ " + " + ".join(design), data, **options)
        with np.errstate(all="ignore"):
            shortfall = dense_search(model) - model.fit_each("subject")._record.llf
        detail = options.get("weighting") or getattr(options.get("discount"), "__name__", "")
        print(
            f"{cls.__name__} {detail}: {(shortfall > 1e-3).sum()} of {count:,}; at most "
            f"{shortfall.max():.3f}",
            flush=True,
        )


def real_maxima():
    for name, model in real_choice_models():
        with np.errstate(all="ignore"):
            shortfall = dense_search(model) - model.fit_each("subject")._record.llf
        print(f"{name}: {(shortfall > 1e-3).sum()} of {len(shortfall)}", flush=True)


BENCHMARKS = (maxima, real_maxima)
