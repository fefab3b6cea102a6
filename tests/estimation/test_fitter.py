"""The fitter against brute force and against scipy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import mdlmodels as mdl
from mdlmodels.numerics.optimize._steps import boxed_step, model_gain
from tests.support import DELAYS, LOTTERIES, Line, PlainHyperbolic, PlainUtility, panel, theory

T = DELAYS.t.to_numpy()


@given(st.lists(st.floats(0, 1), min_size=10, max_size=10))
def test_no_grid_point_beats_the_fit_on_any_data(outcomes):
    a, b = np.meshgrid(np.geomspace(1e-4, 1e3, 250), np.geomspace(0.01, 60, 150))
    with np.errstate(over="ignore"):
        means = np.exp(-((a.reshape(-1, 1) * T) ** b.reshape(-1, 1)))
    results = mdl.ConstantSensitivity(outcomes, T, sigma=0.1).fit()
    assert (results.resid**2).sum() <= ((means - outcomes) ** 2).sum(axis=1).min() + 1e-8


def test_a_likelihood_with_many_peaks():
    cls = theory(lambda t, f: np.sin(f * t), ("f", 0, 3))
    assert cls(np.sin(2.37 * T), T, sigma=0.1).fit().params["f"] == pytest.approx(2.37)


@given(st.floats(-8, 8), st.floats(-3, 3), st.integers(0, 100))
def test_bounded_least_squares(intercept, slope, seed):
    y = intercept + slope * T + np.random.default_rng(seed).normal(size=10)
    exact = optimize.lsq_linear(np.column_stack([T**0, T]), y, ([-5, -2], [5, 2]), method="bvls")
    results = Line(y, T, sigma=1).fit()
    assert results.params.to_numpy() == pytest.approx(exact.x, abs=1e-6)
    assert results.at_bound.tolist() == (exact.active_mask != 0).tolist()


def test_the_formula_is_never_called_outside_the_bounds():
    def mean(t, a, b):
        assert ((a >= 0.2) & (a <= 0.7) & (b >= a) & (b <= 3)).all()
        return a * np.exp(-b * t / 10)

    model = theory(mean, ("a", 0.2, 0.7), ("b", 0, 3))(
        np.ones(10), T, sigma=0.1, ordered=[("a", "b")]
    )
    results = model.fit()
    assert results.params.tolist() == [0.7, 0.7]
    assert np.isfinite([results.comp(), *model.score(results.params)]).all()


@pytest.mark.parametrize("cls", [mdl.Hyperbolic, PlainHyperbolic])
def test_a_maximum_at_an_infinite_limit(cls):
    results = cls(0.5 + 0.001 * T, T, sigma=0.05).fit()
    flat = np.sum(-0.5 * (0.001 * (T - T.mean()) / 0.05) ** 2 - np.log(0.05 * np.sqrt(2 * np.pi)))
    assert results.llf == pytest.approx(flat, abs=0.01)
    assert results.at_bound.any() and np.isfinite(results.params).all()
    assert results.model.loglike(results.params) == pytest.approx(results.llf)
    assert "nearest usable value" in " ".join(results.summary().notes)


def test_rounding_noise_does_not_pass_for_fit():
    """Near gamma = 1e-16 the plain formula is a staircase that can mimic rising impatience."""
    y = np.exp(-((0.15 * T) ** 3))
    plain, exponential = (cls(y, T, sigma=0.05).fit() for cls in (PlainHyperbolic, mdl.Exponential))
    assert plain.llf == pytest.approx(exponential.llf, abs=1e-3)
    assert plain.at_bound["gamma"]


def test_expected_utility_has_no_false_maximum_at_a_huge_omega():
    model = mdl.ExpectedUtility(LOTTERIES.x, LOTTERIES, sigma=0.1)
    assert model.fit().llf == pytest.approx(
        mdl.ExpectedValue(LOTTERIES.x, LOTTERIES, sigma=0.1).fit().llf
    )


@pytest.mark.parametrize("cls", [mdl.ExpectedUtility, PlainUtility])
def test_batched_fits_of_a_weakly_identified_model_against_a_grid(cls):
    source = mdl.ExpectedUtility(None, LOTTERIES, sigma=0.1)
    data = panel(source, LOTTERIES, [[0.5, 1.0]] * 300)
    grid = [(a, w) for a in np.linspace(0.01, 1, 60) for w in [0, *np.geomspace(1e-4, 1e3, 50)]]
    spread = (LOTTERIES.x - LOTTERIES.z).to_numpy()
    means = PlainUtility.mean(None, *LOTTERIES.to_numpy().T, *np.array(grid).T[:, :, None]) / spread
    y = data.y.to_numpy().reshape(300, 50) / spread
    squares = ((y**2).sum(axis=1)[:, None] - 2 * y @ means.T + (means**2).sum(axis=1)).min(axis=1)
    brute = -squares / 0.02 - np.log(0.1 * spread * np.sqrt(2 * np.pi)).sum()
    each = cls.from_formula("y ~ p + x + z", data, sigma=0.1).fit_each("subject")
    assert (each.table.llf < brute - 1e-3).sum() == 0


@given(st.integers(0, 1000), st.integers(1, 5))
def test_a_boxed_step_stays_inside_and_descends(seed, k):
    rng = np.random.default_rng(seed)
    roots, gradient = rng.normal(size=(k, k + 1, 50)), rng.normal(size=(k, 50))
    hessian = np.einsum("irm,jrm->ijm", roots, roots)
    low, high = -rng.random((k, 50)), rng.random((k, 50))
    with np.errstate(all="ignore"):
        step, positive = boxed_step(gradient, hessian, low, high)
    assert positive.all() and (step >= low - 1e-12).all() and (step <= high + 1e-12).all()
    assert (model_gain(gradient, hessian, step) > 0).all()


def test_analytic_derivatives_and_starts_are_used_and_checked(time_data):
    used = set()

    class Rate(mdl.NormalModel):
        design = ("t",)
        parameters = (mdl.Parameter("r", 0, np.inf),)
        sign = -1

        def mean(self, t, r):
            return np.exp(-r * t)

        def derivatives(self, t, r):
            used.add(len(r))
            return {"r": self.sign * t * np.exp(-r * t)}

        def start(self, t):
            used.add("start")
            return {"r": 1 / t.mean()}

    results = Rate.from_formula("weight ~ delay", time_data).fit()
    same = mdl.Exponential.from_formula("weight ~ delay", time_data).fit()
    assert (results.llf, results.comp()) == pytest.approx((same.llf, 6.0313), abs=1e-4)
    assert "start" in used and len(used) > 3
    Rate.sign = 1
    with pytest.raises(mdl.MDLError, match="disagrees.*'r'"):
        Rate.from_formula("weight ~ delay", time_data).fit()


def test_rounding_noise_at_a_limit_is_no_failure_to_converge():
    """Risk seekers end at risk neutrality, which the plain formula reaches only through noise."""
    p, x, z = LOTTERIES.to_numpy().T
    y = p * x + (1 - p) * z + (x - z) * np.random.default_rng(0).normal(0.01, 0.1, (400, len(p)))
    data = pd.concat([LOTTERIES.assign(y=row, id=i) for i, row in enumerate(y)], ignore_index=True)
    plain, exact = (
        cls.from_formula("y ~ p + x + z", data, sigma=0.1).fit_each("id").table
        for cls in (PlainUtility, mdl.ExpectedUtility)
    )
    assert plain.converged.all()
    assert np.abs(plain.llf - exact.llf).max() < 0.01


def test_a_likelihood_that_rises_where_the_formula_overflows_has_not_converged():
    cls = theory(lambda t, a: np.log(np.exp(a) * t), ("a", 0, np.inf))
    with pytest.warns(Warning, match="still rises where the formula overflows"):
        results = cls(np.full(5, 900.0), np.arange(1.0, 6), sigma=50).fit(skip_hessian=True)
    assert not results.converged
    assert not results.at_bound.any()
