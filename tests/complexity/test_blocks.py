"""Linear logits whose information splits into blocks, and grouped trials. Synthetic data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats

import mdlmodels as mdl
from mdlmodels.complexity.fia._blocks import linear_blocks
from mdlmodels.results._measures import problem_of


def multinomial_fia(n, classes):
    half = classes / 2
    return (half - 0.5) * np.log(n / (2 * np.pi)) + half * np.log(np.pi) - special.gammaln(half)


def grid_fia(x, trials, noise=stats.logistic, intercepts=(-80, 80), slopes=(-80, 80)):
    """Of an intercept and a slope, by the midpoint rule."""
    edges = (np.linspace(*ends, 401) for ends in (intercepts, slopes))
    a, b = np.meshgrid(*((edge[1:] + edge[:-1]) / 2 for edge in edges))
    index = a + np.multiply.outer(x, b)
    logs = 2 * noise.logpdf(index) - noise.logcdf(index) - noise.logsf(index)
    weights = np.reshape(trials, (-1, 1, 1)) * np.exp(logs)
    pairs = np.subtract.outer(x, x) ** 2 / 2
    determinant = np.einsum("iab,ij,jab->ab", weights, pairs, weights)
    area = np.ptp(intercepts) * np.ptp(slopes)
    return np.log(np.sqrt(determinant).mean() * area / (2 * np.pi))


def assert_covers(model, expected, most=0.02):
    found = model.complexity("fia")
    assert abs(found.value - expected) < found.error + 1e-4 < most


def groups(sizes, classes=2):
    g = np.repeat(range(len(sizes)), sizes)
    return pd.DataFrame({"g": g, "y": np.arange(len(g)) % classes})


@pytest.mark.parametrize(
    ("fit", "terms", "classes"),
    [(smf.logit, "C(g)", 2), (smf.probit, "C(g, Helmert)", 2), (smf.mnlogit, "0 + C(g)", 3)],
)
def test_a_factor_costs_a_multinomial_for_each_level(fit, terms, classes):
    sizes = 30, 45, 60, 90
    rival = mdl.from_statsmodels(fit(f"y ~ {terms}", groups(sizes, classes)).fit(disp=0))
    assert_covers(rival.model, sum(multinomial_fia(n, classes) for n in sizes), most=2e-4)


def test_a_factor_with_its_own_slopes_in_any_units():
    x = np.array([-1, -0.4, 0.3, 1])
    data = groups([40, 80]).assign(x=2000 + 50 * np.repeat(np.tile(x, 15), 2))
    rival = mdl.from_statsmodels(smf.logit("y ~ C(g) * x", data).fit(disp=0))
    assert_covers(rival.model, grid_fia(x, [10] * 4) + grid_fia(x, [20] * 4))


class TwoGroups(mdl.ChoiceModel):
    design = ("g",)
    parameters = (mdl.Parameter("a"), mdl.Parameter("b"))

    def utilities(self, g, a, b):
        return a * g, b * (1 - g) + 0.3


def test_bounded_coefficients_split_as_they_are():
    model = TwoGroups.from_formula(
        "y ~ g", groups([40, 90]), bounds={"a": (1, 3), "b": (0, np.inf)}
    )
    arcs = np.ptp(2 * np.arcsin(special.expit([[0.7, 2.7], [0.3, np.inf]]) ** 0.5), axis=1)
    assert_covers(model, np.log(arcs.prod() * np.sqrt(40 * 90) / (2 * np.pi)))


def test_a_formula_that_is_linear_only_near_zero_does_not_split():
    class Capped(TwoGroups):
        def utilities(self, g, a, b):
            return a * g, np.minimum(b, 4) * (1 - g)

    data = groups([40, 90])
    assert len(linear_blocks(problem_of(TwoGroups.from_formula("y ~ g", data)))) == 2
    assert not linear_blocks(problem_of(Capped.from_formula("y ~ g", data)))


def test_choice_sets_of_unequal_sizes():
    menus = [["a", "b"]] * 30 + [["c", "d", "e"]] * 45
    rows = [(i, name, j == i % len(m)) for i, m in enumerate(menus) for j, name in enumerate(m)]
    data = pd.DataFrame(rows, columns=["case", "name", "y"])
    data = data.join(pd.get_dummies(data.name)).astype(dict.fromkeys("ybde", int))
    model = mdl.ConditionalLogit.from_formula("y ~ b + d + e", data, situation="case")
    assert_covers(model, multinomial_fia(30, 2) + multinomial_fia(45, 3), most=2e-4)


@pytest.mark.parametrize(
    ("noise", "unit", "ends"),
    [(stats.logistic, 1, None), (stats.norm, 1e4, None), (stats.logistic, 1, (-2, 5))],
)
def test_trials_are_weights(noise, unit, ends):
    class Doses(mdl.DistributionModel):
        design = ("x", "m")
        parameters = (mdl.Parameter("a"), mdl.Parameter("b"))

        def distribution(self, x, m, a, b):
            return stats.binom(m, noise.cdf(a + b * x))

    x, trials = np.linspace(-1, 1, 5), np.array([3, 500, 40, 1, 2000])
    data = pd.DataFrame({"x": unit * x, "m": trials, "y": trials // 2})
    model = Doses.from_formula("y ~ x + m", data, bounds=ends and {"a": ends, "b": ends})
    assert_covers(model, grid_fia(x, trials, noise, *[ends or (-60, 60)] * 2))


def test_many_small_levels_earn_a_note_on_the_boundary():
    def notes(size):
        rival = mdl.from_statsmodels(smf.logit("y ~ C(g)", groups([size] * 8)).fit(disp=0))
        return rival.model.complexity("fia").notes

    # Each of the 16 faces adds half of 1 / sqrt(10 pi / 2), and log(1 + 2.02) is 1.1.
    assert "roughly 1.1 nats" in notes(10)[0]
    assert not notes(400)


def test_a_design_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("mdlmodels.complexity.fia._fia._MOST_SLOPES", 3)
    model = TwoGroups.from_formula("y ~ g", groups([40, 40]))
    with pytest.raises(mdl.ComplexityError, match="gigabyte"):
        model.comp("fia")
    assert model.comp("fia", max_draws=1000) == pytest.approx(2 * multinomial_fia(40, 2))
