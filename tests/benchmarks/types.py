"""Mixtures and covariates."""

import warnings

import numpy as np

import mdlmodels as mdl
from tests.benchmarks.common import cost, real_data
from tests.benchmarks.scaling import growth
from tests.support import GAMES, Games, choice_theory, strategies


def three_types():
    data = real_data("bruhin")
    cost("three types", lambda: mdl.Mixture(Games.from_formula(GAMES, data), "subject", 3).fit())


def six_strategies():
    treatments = [rows for _, rows in real_data("dal_bo").groupby("treatment")]
    warnings.simplefilter("ignore", mdl.DataWarning)
    cost("six treatments", lambda: [strategies(rows).fit() for rows in treatments])


def mixture_subjects():
    logit = choice_theory(lambda t, a, b: (0, a + b * t), ("a",), ("b",))

    def prepare(count):
        subject, t = np.repeat(range(count), 100), np.tile(np.linspace(-2, 2, 100), count)
        index = np.array([-1, 0, 1])[subject % 3] + np.array([1, 2, 0.5])[subject % 3] * t
        y = 1 * (np.random.default_rng(0).logistic(size=len(t)) < index)
        return lambda: mdl.Mixture(logit(y, t), subject, 3).fit()

    growth("subjects of three types", prepare, (1_000, 10_000), 1)


BENCHMARKS = (three_types, six_strategies, mixture_subjects)
