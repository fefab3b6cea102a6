"""How often `fit_each` misses a maximum that scipy's differential evolution finds.

Of the library, the reference uses only the likelihood and the coordinates of the parameters.
"""

import joblib
import numpy as np
from scipy.optimize import differential_evolution

import mdlmodels as mdl
from mdlmodels.data._panel import Panel
from mdlmodels.estimation.search._setup import fitter_of, searched
from mdlmodels.numerics.optimize._descent import descend
from tests.benchmarks.common import RISK_RANGES, real_choice_models, synthetic_panel
from tests.support import DELAYS, LOTTERIES, MIRRORED, intertemporal_design, lottery_pairs

SUBJECTS = 200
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


def evolved_maximum(problem, batch):
    likelihood, param_map = problem.likelihood, problem.param_map

    def cost(z):
        with np.errstate(all="ignore"):
            values = param_map.values(np.reshape(z.T, (-1, param_map.size)), is_open=True)
            loss = likelihood.loss(likelihood.predict(values, batch), batch)
            llf = likelihood.loglike(loss, batch, likelihood.noise(loss, batch))
        return np.where(np.isfinite(llf), -llf, 1e10)

    box = np.clip(searched(problem)[1].box, -12, 12).T
    options = {"init": "sobol", "popsize": 20, "maxiter": 300, "tol": 0, "atol": 1e-4, "seed": 0}
    found = differential_evolution(
        cost, box, vectorized=True, updating="deferred", polish=False, **options
    )
    return -found.fun


def report(name, model):
    problem = model._problem
    subject, keys = problem.sample.groups("subject", "by")
    batch = problem.batches.of(Panel.of(problem.sample, group=subject))

    def references(rows):
        return [evolved_maximum(problem, batch.take([row])) for row in rows]

    parts = map(joblib.delayed(references), np.array_split(range(len(keys)), joblib.cpu_count()))
    shortfall = np.concatenate(joblib.Parallel(-1)(parts)) - model.fit_each("subject")._record.llf
    print(
        f"{name}: lower for {(shortfall > 1e-3).sum()} of {len(keys)}, by at most "
        f"{max(shortfall.max(), 0):.3f}; higher for {(shortfall < -1e-3).sum()}",
        flush=True,
    )


def maxima():
    for cls, design, options, ranges in CASES:
        source = cls(None, design, **options)
        data = synthetic_panel(source, design, ranges | {"sigma": (0.03, 0.2)}, SUBJECTS)
        detail = options.get("weighting") or getattr(options.get("discount"), "__name__", "")
        model = cls.from_formula("y ~ " + " + ".join(design), data, **options)
        report(f"{cls.__name__} {detail}", model)


def real_maxima():
    for name, model in real_choice_models():
        report(name, model)


def lottery_maxima():
    """Against the best of a thorough search and, for sharp choices, 120 random starts."""
    design, rng = lottery_pairs(100), np.random.default_rng(5)
    data = synthetic_panel(mdl.LotteryChoice(None, design), design, PROSPECT, 1000)
    problem = mdl.LotteryChoice.from_formula("y ~ " + " + ".join(design), data)._problem
    batch = problem.batches.of(Panel.of(problem.sample, group=data.subject.to_numpy()))
    fitter = fitter_of(problem, thorough=False)
    llf, best = (
        fitter.fit(batch).loglike,
        fitter_of(problem, thorough=True).fit(batch, maxiter=120).loglike,
    )
    for row in np.flatnonzero(llf > -16):
        z = rng.normal(size=(120, 6)) * rng.choice([1, 2.5], (120, 1))
        starts, one = np.clip(fitter.param_map.close(z), *fitter.ends), batch.take([row])
        with np.errstate(all="ignore"):
            ends = descend(
                fitter.objective, one, np.zeros(120, int), starts, tolerance=1e-7, maxiter=200
            )
            best[row] = max(best[row], -ends.loss[fitter.is_trusted(ends.x)].min())
    print(f"lower for {(best - llf > 1e-3).sum()} of 1,000, by at most {(best - llf).max():.3f}")


BENCHMARKS = (maxima, lottery_maxima, real_maxima)
