"""Linear logits skip the global search, and nothing else may."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tools.sm_exceptions import PerfectSeparationWarning

from mdlmodels import MDLError
from mdlmodels.estimation._linear_logit import concave_maximum
from tests.support import choice_theory, free

X = np.linspace(-2, 2, 200)
Y = 1 * (np.random.default_rng(0).logistic(size=200) < 0.5 + 1.5 * X)
Linear = choice_theory(lambda t, a, b: (0, a + b * t), *free("a b"))


@given(st.floats(-6, 6), st.floats(-30, 30), st.sampled_from(["nonrobust", "HC0", "cluster"]))
def test_against_statsmodels_in_any_units(log_unit, origin, cov_type):
    options = {"cov_type": cov_type}
    options |= {"cov_kwds": {"groups": np.arange(200) % 20}} if cov_type == "cluster" else {}
    theirs = sm.Logit(Y, sm.add_constant(X + origin)).fit(disp=0, tol=1e-12, **options)
    ours, units = Linear(Y, (X + origin) * 10**log_unit).fit(**options), [1, 10**log_unit]
    assert concave_maximum(ours.model._problem)
    assert (ours.params * units).tolist() == pytest.approx(theirs.params, rel=1e-7, abs=1e-8)
    assert (ours.bse * units).tolist() == pytest.approx(theirs.bse, rel=1e-6)
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-9)


@pytest.mark.parametrize(
    "slope", [np.abs, lambda b: np.minimum(b, 1.0), lambda b: np.clip(b, -1e4, 1e4), np.sinh]
)
def test_a_slope_that_is_linear_only_in_part_gets_the_search(slope):
    model = choice_theory(lambda t, a, b: (0, a + slope(b) * t), *free("a b"))(Y, X)
    assert concave_maximum(model._problem) is None


def test_a_maximum_beyond_a_bound_ends_on_it():
    results = Linear(Y, X, bounds={"b": (0, 1)}).fit()
    offset = sm.GLM(Y, np.ones(200), sm.families.Binomial(), offset=X).fit()
    assert results.params.tolist() == pytest.approx([*offset.params, 1], abs=1e-6)
    assert results.at_bound.tolist() == [False, True]


def test_separation_is_still_named():
    with pytest.warns(PerfectSeparationWarning):
        Linear(1 * (X > 0.3), X).fit()


def test_a_look_across_rows_is_still_refused():
    scaled = choice_theory(lambda t, a, b: (0, a + b * t / t.max()), *free("a b"))
    with pytest.raises(MDLError, match="looks across"):
        scaled(Y, 1e9 * X).fit()
