"""lr_test finds nesting and bounds for every family, in any units; vuong_test finds clusters."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mdlmodels as mdl
from tests.support import Line, distribution_theory, free, theory

RNG = np.random.default_rng(4)
X, Z, NOISE = RNG.uniform(0, 10, 100), *RNG.normal(size=(2, 100))
LINE = theory(lambda t, a, b: a + b * t, *free("a b"))


def plane(formula, names="a b c"):
    return theory(formula, *free(names), design=("t", "z"))


def half(test):
    assert test.statistic > 0.1
    return pytest.approx(stats.chi2.sf(test.statistic, 1) / 2, rel=1e-9)


@settings(max_examples=5)
@given(st.integers(-7, 7))
@pytest.mark.slow
def test_nesting_and_the_p_value_have_no_units(power):
    y, exog = 10.0**power * (2 + X + 0.2 * Z + NOISE), np.column_stack([X, Z])
    small, large = (sm.OLS(y, sm.add_constant(columns)).fit() for columns in (X, exog))
    renamed = plane(lambda t, z, u, v, w: u + v * (t - 5) + w * z, "u v w")
    test = mdl.lr_test(LINE(y, X), renamed(y, exog))
    assert test.pvalue == pytest.approx(large.compare_lr_test(small)[1], rel=1e-4)
    y = y + 10.0**power * X**2
    with pytest.raises(mdl.DataError, match="not nested"):
        mdl.lr_test(LINE(y, X), plane(lambda t, z, a, b, c: a + b * t**2 + c * z)(y, exog))


@pytest.mark.slow
def test_limits_between_families_are_bounds():
    counts = np.random.default_rng(1).negative_binomial(10, 10 / 14, 200)
    poisson = distribution_theory(lambda m: stats.poisson(m), ("m", 0, np.inf), design=())
    negbin = distribution_theory(
        lambda m, r: stats.nbinom(r, r / (r + m)), ("m", 0, np.inf), ("r", 0, np.inf), design=()
    )
    test = mdl.lr_test(poisson(counts), negbin(counts))
    assert test.pvalue == half(test) and "put r on a bound" in test.notes[1]
    y = X + np.random.default_rng(0).standard_t(4, 100)
    student = distribution_theory(
        lambda t, a, b, s, df: stats.t(df, a + b * t, s),
        *free("a b"),
        ("s", 0, 9),
        ("df", 1, np.inf),
    )
    test = mdl.lr_test(LINE(y, X), student(y, X))
    assert test.pvalue == half(test)


def test_an_estimate_on_a_bound_is_no_restriction():
    y, exog = 0.3 * Z - 0.1 * X + NOISE, np.column_stack([X, Z])
    small = LINE(y, X, bounds={"b": (0, 1)}).fit()
    large = plane(lambda t, z, u, v, w: u + v * t + w * z, "u v w")(y, exog, bounds={"v": (0, 1)})
    test = mdl.lr_test(small, large)
    assert small.at_bound["b"] and test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))


def test_a_parameter_that_the_restriction_makes_idle_is_warned_of():
    decay = theory(lambda t, a, b, r: a + b * np.exp(-r * t), *free("a b"), ("r", 0.1, 5))
    with pytest.warns(mdl.DataWarning, match="r cannot be identified"):
        mdl.lr_test(Line(NOISE, X, fixed={"b": 0}), decay(NOISE, X))


def test_mixtures_are_matched_type_by_type():
    subject = np.repeat(range(20), 5)
    y = np.where(subject < 12, 0.5 + 0.1 * X, -2.0) + 0.3 * NOISE

    def mixture(shared=(), **types):
        return mdl.Mixture(
            {n: Line(y, X, **given) for n, given in types.items()}, subject, shared=shared
        )

    level, rising = {"fixed": {"b": 0}}, {"bounds": {"b": (-2, 0)}}
    test = mdl.lr_test(mixture(flat=level, sloped={}), mixture(first={}, second=rising))
    assert test.df == 1 and "put second:b on a bound" in test.notes[1]
    test = mdl.lr_test(mixture(["sigma"], p={}, q={}), mixture(p={}, q={}))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))
    with pytest.raises(mdl.DataError, match="not nested"):
        mdl.lr_test(mixture(p=level, q=level), mixture(["sigma"], p={}, q={}))


def test_vuongs_test_takes_the_clusters_of_its_fits():
    data = pd.DataFrame({"t": X, "y": np.sqrt(X) + NOISE, "id": np.arange(100) // 4})
    data = data.assign(site=data.id // 5, turn=data.index % 4)
    models = [
        c.from_formula("y ~ t", data)
        for c in (LINE, theory(lambda t, a, b: a + b * t**0.2, *free("a b")))
    ]

    def fits(*groups):
        pairs = zip(models, groups, strict=True)
        return [m.fit(cov_type="cluster", cov_kwds={"groups": g}) for m, g in pairs]

    first, second = (stats.norm.logpdf(f.resid, scale=f.params["sigma"]) for f in fits("id", "id"))
    sums = np.bincount(data.site, first - second)
    expected = sums.mean() / stats.sem(sums)
    assert mdl.vuong_test(*fits("id", "site")).statistic == pytest.approx(expected)
    with pytest.raises(mdl.DataError, match="cross one another"):
        mdl.vuong_test(*fits("id", "turn"))
