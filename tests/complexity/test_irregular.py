"""Complexities of users' formulas with poles, overflow, symmetries and unusual distributions."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, special, stats

import mdlmodels as mdl
from tests.support import choice_theory, distribution_theory, theory

T = np.array([1.0, 2, 4, 8])
DESIGN, ONES = pd.DataFrame({"t": T}), pd.DataFrame({"t": np.ones(50)})


def path_comp(path, sigma=0.1):
    length = np.linalg.norm(np.diff(path, axis=0), axis=1).sum()
    return np.log(length / sigma / np.sqrt(2 * np.pi))


@pytest.mark.parametrize(
    ("mean", "ends", "place"),
    [
        (lambda t, g: t / (0.05 - g), (0, 0.2), "0.05"),
        (lambda t, g: t * np.tan(g), (0, 3), "1.571"),
        (lambda t, g: 1 / (2003.3 - g + t / 1e9) ** 2, (0, np.inf), "2003"),
    ],
)
def test_a_pole_is_an_infinite_complexity(mean, ends, place):
    with pytest.raises(mdl.ComplexityError, match=f"infinite.*pole at g = {place}"):
        theory(mean, ("g", *ends))(None, DESIGN, sigma=0.1).comp()


def test_a_removable_singularity_is_no_pole():
    cls = theory(lambda t, r: (t ** (1 - r) - 1) / (1 - r), ("r", 0, 2))
    expected = path_comp(special.boxcox(T, np.linspace(-1, 1, 2001)[:, None]))
    assert cls(None, DESIGN, sigma=0.1).comp() == pytest.approx(expected, abs=2e-3)


def test_information_in_a_narrow_region_far_from_the_origin():
    rents = np.linspace(12_000, 12_040, 21)
    cls = choice_theory(lambda t, value: (0, value - t), ("value", -np.inf, np.inf))
    values = np.linspace(11_900, 12_140, 20_001)
    volume = integrate.trapezoid(
        np.sqrt(stats.logistic.pdf(values[:, None] - rents).sum(1)), values
    )
    found = cls(None, pd.DataFrame({"t": rents})).comp("fia")
    assert found == pytest.approx(np.log(volume / np.sqrt(2 * np.pi)), abs=5e-3)


def test_overflow_in_the_formula_is_no_infinite_volume():
    cls = theory(lambda t, b: np.exp(b * t) / (1 + np.exp(b * t)), ("b", 0, np.inf))
    expected = path_comp(special.expit(np.linspace(0, 40, 40_001)[:, None] * T))
    assert cls(None, DESIGN, sigma=0.1).comp() == pytest.approx(expected, abs=2e-3)


def test_swapped_labels_point_to_ordered_which_halves_the_volume():
    cls = theory(lambda t, a, b: (a**t + b**t) / 2, ("a", 0, 1), ("b", 0, 1))
    with pytest.warns(mdl.ApproximationWarning, match="ordered="):
        twice = cls(None, DESIGN, sigma=0.1).comp()
    once = cls(None, DESIGN, sigma=0.1, ordered=[("a", "b")]).comp()
    assert twice - once == pytest.approx(np.log(2), abs=0.01)


class Impostor(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-np.abs(x)) / 2

    def _cdf(self, x):
        return stats.laplace.cdf(x)

    def _ppf(self, q):
        return stats.laplace.ppf(q)


@pytest.mark.parametrize(
    ("distribution", "ends", "information"),
    [
        (
            lambda t, m: stats.truncnorm(-m, np.inf, m * t),
            (-1, 2),
            lambda m: stats.truncnorm(-m, np.inf).var(),
        ),
        (
            lambda t, m: stats.truncexpon(5 / m, scale=m * t),
            (1, 4),
            lambda m: stats.truncexpon(5 / m, scale=m).var() / m**4,
        ),
        (lambda t, m: stats.logser(m * t), (0.2, 0.7), lambda m: stats.logser(m).var() / m**2),
        (
            lambda t, m: stats.vonmises(3, m * t),
            (0, 1),
            lambda m: 3 * special.i1(3) / special.i0(3),
        ),
        (lambda t, m: Impostor(name="norm")(0, m * t), (1, 3), lambda m: 1 / m**2),
    ],
)
def test_distributions_have_their_closed_form_information(distribution, ends, information):
    volume = integrate.quad(lambda m: np.sqrt(50 * information(m) / (2 * np.pi)), *ends)[0]
    found = distribution_theory(distribution, ("m", *ends))(None, ONES).comp()
    assert found == pytest.approx(np.log(volume), abs=0.01)
