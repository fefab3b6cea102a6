"""Theories as users would write them, designs, and access to real data."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mdlmodels as mdl
from mdlmodels import Parameter

ROOT = Path(__file__).parents[1]
REAL_DATA = ROOT.parent / "shared" / "data"
DELAYS = mdl.datasets.delay_design()
LOTTERIES = mdl.datasets.lottery_design()
MIRRORED = mdl.datasets.lottery_design(mirrored=True)
KINLEY = 'imm_chosen ~ val_del + Q("del") + val_imm + I(0)'
BAILLON = "choice ~ " + " + ".join(
    f"lottery({', '.join(f'p{j}_{i}, x{j}_{i}' for i in range(1, 5))})" for j in (1, 2)
)
BAILLON_RANGES = {"alpha": (0.01, 3), "delta": (0.05, 5), "gamma": (0.05, 5)}
SWISSMETRO = "chosen ~ C(alternative) + time + cost"
GLOCKNER = "decision ~ p1 + o1 + o2 + p3 + o3 + o4"


def real_data(name):
    found = sorted(REAL_DATA.glob(f"{name}*.csv"))
    if not found:
        pytest.skip(f"the {name} data are not distributed with the project")
    return pd.read_csv(found[0])


def _subclass(base, hook, formula, *parameters, design=("t",), **attributes):
    """A model from a plain function of columns, and (name, lower, upper) for each parameter."""
    declared = tuple(Parameter(*parameter) for parameter in parameters)
    body = {"design": design, "parameters": declared, hook: staticmethod(formula)}
    return type("Theory", (base,), body | attributes)


theory = partial(_subclass, mdl.NormalModel, "mean")
choice_theory = partial(_subclass, mdl.ChoiceModel, "utilities")
probability_theory = partial(_subclass, mdl.ChoiceModel, "probabilities")
choice_set_theory = partial(_subclass, mdl.ChoiceSetModel, "utility")
distribution_theory = partial(_subclass, mdl.DistributionModel, "distribution")


def free(names):
    return [(name, -np.inf, np.inf) for name in names.split()]


class Power(mdl.NormalModel):
    design = ("t",)
    parameters = (Parameter("c", 0, 1), Parameter("r", 0, np.inf))

    def mean(self, t, c, r):
        return c * (1 + t) ** -r


class Line(mdl.NormalModel):
    design = ("t",)
    parameters = (Parameter("a", -5, 5), Parameter("b", -2, 2))

    def mean(self, t, a, b):
        return a + b * t


class PlainHyperbolic(mdl.NormalModel):
    design = ("t",)
    parameters = (Parameter("alpha", 0, np.inf), Parameter("gamma", 0, np.inf))

    def mean(self, t, alpha, gamma):
        return (1 + gamma * t) ** (-alpha / gamma)


class PlainSensitivity(mdl.NormalModel):
    design = ("t",)
    parameters = (Parameter("a", 0, np.inf), Parameter("b", 0, np.inf))

    def mean(self, t, a, b):
        return np.exp(-((a * t) ** b))


class PlainUtility(mdl.NormalModel):
    design = ("p", "x", "z")
    parameters = (Parameter("alpha", 0, 1), Parameter("omega", 0, np.inf))

    def mean(self, p, x, z, alpha, omega):
        return (p * (omega + x) ** alpha + (1 - p) * (omega + z) ** alpha) ** (1 / alpha) - omega

    def spread(self, x, z):
        return x - z


class Coin(mdl.ChoiceModel):
    parameters = (Parameter("p", 0, 1),)

    def probabilities(self, p):
        return 1 - p, p


class Die(mdl.ChoiceModel):
    """A multinomial over ten classes, by stick breaking."""

    alternatives = range(10)
    parameters = tuple(Parameter(f"s{i}", 0, 1) for i in range(9))

    def probabilities(self, **shares):
        rest, parts = 1, []
        for share in shares.values():
            parts.append(rest * share)
            rest = rest * (1 - share)
        return (*parts, rest)


class Recognition(mdl.ChoiceModel):
    """Bröder and Schütz's two-high-threshold model."""

    design = ("old", "condition")
    parameters = tuple(Parameter(name, 0, 1) for name in ("Do", "Dn", "g1", "g2", "g3", "g4", "g5"))

    def probabilities(self, old, condition, Do, Dn, g1, g2, g3, g4, g5):
        guess = np.hstack([g1, g2, g3, g4, g5])[:, condition.astype(int)]
        yes = np.where(old == 1, Do + (1 - Do) * guess, (1 - Dn) * guess)
        return 1 - yes, yes


#: Hits, misses, false alarms and correct rejections, as in the MPTinR vignette.
RECOGNITION = pd.DataFrame(
    {
        "condition": np.repeat(range(5), 4),
        "old": [1, 1, 0, 0] * 5,
        "yes": [1, 0] * 10,
        "count": np.ravel(
            [
                [145, 95, 170, 1990],
                [402, 198, 211, 1589],
                [868, 332, 275, 925],
                [1490, 310, 194, 406],
                [1861, 299, 94, 146],
            ]
        ),
    }
)
RECOGNITION_VARIANTS = {
    "full": {},
    "Do=Dn": {"tied": {"Dn": "Do"}},
    "Dn=0": {"fixed": {"Dn": 0}},
    "ordered": {"ordered": [("g1", "g2", "g3", "g4", "g5")]},
}


def panel(model, design, params, seed=0):
    """A synthetic panel with columns subject and y: one subject for each entry of `params`."""
    outcomes = [model.simulate(values, seed=seed + i) for i, values in enumerate(params)]
    rows = pd.concat([design] * len(outcomes), ignore_index=True)
    return rows.assign(subject=np.repeat(range(len(outcomes)), len(design)), y=np.ravel(outcomes))


def intertemporal_design(rows, seed=0):
    rng = np.random.default_rng(seed)
    sooner = rng.uniform(20, 95, rows).round()
    return pd.DataFrame(
        {"x1": sooner, "t1": 0.0, "x2": 100.0, "t2": rng.choice([1, 3, 8, 20], rows)}
    )


def lottery_pairs(rows, seed=0, low=-100):
    rng = np.random.default_rng(seed)
    payoffs = {name: rng.uniform(low, 100, rows).round() for name in ("x1", "z1", "x2", "z2")}
    chances = {name: rng.uniform(0.03, 0.97, rows).round(2) for name in ("p1", "p2")}
    return pd.DataFrame(chances | payoffs)[list(mdl.LotteryChoice.design)]


def lottery_term(name, outcomes=3):
    return f"lottery({', '.join(f'{name}p{i}, {name}x{i}' for i in range(outcomes))})"


def many_outcomes(rows, names="ab", outcomes=3, low=1, seed=0):
    """Synthetic lotteries in the columns that `lottery_term` names."""
    rng, columns = np.random.default_rng(seed), {}
    for name in names:
        chances = (1 + rng.multinomial(20 - outcomes, np.ones(outcomes) / outcomes, rows)) / 20
        for i in range(outcomes):
            columns[f"{name}p{i}"] = chances[:, i]
            columns[f"{name}x{i}"] = rng.uniform(low, 100, rows).round(1)
    return pd.DataFrame(columns)


def trips(count, seed=0):
    """Synthetic choices among up to three modes, in long form. Six trips make a person."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"trip": np.repeat(range(count), 3), "mode": ["bus", "car", "rail"] * count}
    )
    data["person"], data["offered"] = data.trip // 6, (data["mode"] != "car") | (data.trip % 3 > 0)
    data["time"], data["cost"] = rng.uniform(10, 60, len(data)), rng.uniform(1, 9, len(data))
    utility = -0.04 * data.time - 0.2 * data.cost + rng.gumbel(size=len(data))
    utility = utility.where(data.offered, -np.inf)
    return data.assign(chosen=(utility == utility.groupby(data.trip).transform("max")).astype(int))


Rate = probability_theory(lambda p: (1 - p, p), ("p", 0, 1), design=())


def binomial_panel(rates, trials, seed=0):
    """Synthetic counts: two rows for each subject, whose success rate is its entry of `rates`."""
    wins = np.random.default_rng(seed).binomial(trials, rates)
    rows = {"subject": np.tile(range(len(rates)), 2), "y": np.repeat([1, 0], len(rates))}
    data = pd.DataFrame(rows | {"n": np.append(wins, trials - wins)})
    return Rate.from_formula("y ~ 1", data, freq_weights="n"), wins


class Games(mdl.ChoiceModel):
    """The social preferences of Bruhin, Fehr and Schunk (2019)."""

    design = ("self_x", "other_x", "self_y", "other_y", "kind", "unkind")
    parameters = (*map(Parameter, ("alpha", "beta", "gamma", "delta")), Parameter("s", 0, np.inf))

    def utilities(
        self, self_x, other_x, self_y, other_y, kind, unkind, alpha, beta, gamma, delta, s
    ):
        def value(own, other):
            weight = alpha * (own < other) + beta * (own > other) + gamma * kind + delta * unkind
            return s * (own + weight * (other - own))

        return value(self_y, other_y), value(self_x, other_x)


GAMES = f"chose_x ~ {' + '.join(Games.design)}"


class Strategy(mdl.ChoiceModel):
    design = ("prescribed",)
    parameters = (Parameter("tremble", 0, 0.5),)

    def probabilities(self, prescribed, tremble):
        cooperates = np.where(prescribed == 1, 1 - tremble, tremble)
        return 1 - cooperates, cooperates


def strategies(data):
    names = ("AD", "AC", "Grim", "TFT", "WSLS", "T2")
    types = {name: Strategy.from_formula(f"cooperate ~ {name}", data) for name in names}
    return mdl.Mixture(types, by="subject", shared=["tremble"])


class WideCounts(mdl.DistributionModel):
    design = ("x",)
    parameters = (Parameter("a", 0, 5), Parameter("b", -1, 1), Parameter("size", 0.5, 20))

    def distribution(self, x, a, b, size):
        return stats.nbinom(size, size / (size + np.exp(a + b * x)))
