"""Choices, scipy's distributions and statsmodels-style subclasses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, special, stats

import mdlmodels as mdl
from mdlmodels import Parameter
from tests.support import RECOGNITION, RECOGNITION_VARIANTS, Coin, Recognition

X = np.linspace(-1, 1, 60)


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("full", 24.861),
        ("Do=Dn", 22.511),
        ("Dn=0", 23.078),
        pytest.param("ordered", 20.143, marks=pytest.mark.slow),
    ],
)
def test_broeder_and_schuetz(name, truth):
    options = RECOGNITION_VARIANTS[name]
    model = Recognition.from_formula(
        "yes ~ old + condition", RECOGNITION, freq_weights="count", **options
    )
    assert model.comp() == pytest.approx(truth, abs=0.02)
    if name == "full":
        assert model.fit().llf == pytest.approx(-5376.127, abs=1e-3)


@pytest.mark.parametrize(
    ("outcomes", "alternatives"),
    [
        ([False, True, True, True], None),
        (pd.Series([0, 1, 1, 1, None], dtype="Int64"), None),
        (["False", "true", "1", 1.0], None),
        ([1, 2, 2, 2], (1, 2)),
        ([2, 1, 1, 1], (2, 1)),
        (pd.Series(["no", "Yes ", "yes", "yes"], dtype="category"), ("no", "yes")),
    ],
)
def test_codings(outcomes, alternatives):
    model = Coin(outcomes, **({"alternatives": alternatives} if alternatives else {}))
    assert model.fit().params["p"] == pytest.approx(0.75)
    assert set(model.simulate([1])) == {model.alternatives[1]}


@pytest.mark.parametrize("outcomes", [[1, 2, 2], ["b", "a"], [0, 0.5]])
def test_other_codings_are_never_guessed(outcomes):
    with pytest.raises(mdl.DataError, match=r"alternatives=\((1, 2|'a', 'b'|0.0, 0.5)\)"):
        Coin(outcomes)


def test_a_multinomial_logit_is_statsmodels():
    class Three(mdl.ChoiceModel):
        design, alternatives = ("x",), ("a", "b", "c")
        parameters = tuple(Parameter(name) for name in ("a1", "b1", "a2", "b2"))

        def utilities(self, x, a1, b1, a2, b2):
            return 0, a1 + b1 * x, a2 + b2 * x

    y = Three(None, np.tile(X, 5)).simulate([0.3, 1, -0.2, -1])
    own = Three(y, np.tile(X, 5)).fit()
    theirs = sm.MNLogit(pd.factorize(y, sort=True)[0], sm.add_constant(np.tile(X, 5))).fit(disp=0)
    assert own.params.to_numpy() == pytest.approx(theirs.params.T.ravel(), abs=1e-6)
    assert own.bse.to_numpy() == pytest.approx(theirs.bse.T.ravel(), rel=1e-5)
    assert own.predict().to_numpy() == pytest.approx(theirs.predict(), abs=1e-6)
    assert own.resid.sum().to_numpy() == pytest.approx(0, abs=1e-4)


def test_gain_and_completeness_of_choices():
    model = Recognition.from_formula(
        "yes ~ old + condition", RECOGNITION, freq_weights="count", fixed={"Dn": 0}
    )
    results, counts = model.fit(), RECOGNITION["count"].to_numpy().reshape(-1, 2)
    entropy, uniform = counts.sum(axis=1) @ stats.entropy(counts, axis=1), counts.sum() * np.log(2)
    saved = uniform - results.description_length()
    assert results.compression_gain() == pytest.approx(saved / uniform)
    assert results.completeness() == pytest.approx(saved / (uniform - entropy))
    sparse = Recognition.from_formula("yes ~ old + condition", RECOGNITION, fixed={"Dn": 0}).fit()
    with pytest.raises(mdl.DataError, match="repeat too little.*entropy="):
        sparse.completeness()
    assert np.isfinite(sparse.completeness(entropy=0.3))


class Counts(mdl.DistributionModel):
    parameters = (Parameter("rate", 0, 20),)

    def distribution(self, rate):
        return stats.poisson(rate)


def family(make, *parameters):
    body = {
        "parameters": tuple(Parameter(*p) for p in parameters),
        "distribution": staticmethod(make),
    }
    return type("Family", (mdl.DistributionModel,), body)


@pytest.mark.parametrize(
    ("cls", "volume"),
    [
        (Counts, 2 * np.sqrt(20)),
        (family(lambda p: stats.binom(7, p), ("p", 0, 1)), np.pi * np.sqrt(7)),
        (family(lambda p: stats.geom(p), ("p", 0.05, 1)), 2 * np.arctanh(np.sqrt(0.95))),
        (family(lambda s: stats.expon(scale=s), ("s", 0.1, 30)), np.log(300)),
        (family(lambda m: stats.t(4, m, 2), ("m", -3, 3)), 6 * np.sqrt(5 / 7) / 2),
        (family(lambda m: stats.laplace(m), ("m", -3, 3)), 6),
        (
            family(lambda a: stats.gamma(a), ("a", 0.5, 9)),
            integrate.quad(lambda a: special.polygamma(1, a) ** 0.5, 0.5, 9)[0],
        ),
        (family(lambda m, s: stats.norm(m, s), ("m", 0, 4), ("s", 0.5, 2)), 4 * np.sqrt(2) * 1.5),
    ],
)
def test_expected_information_against_closed_forms(cls, volume):
    model = cls(np.ones(30))
    found, truth = model.complexity(), model.nparams / 2 * np.log(30 / (2 * np.pi)) + np.log(volume)
    assert abs(found.value - truth) <= found.error and found.error < 0.02


@pytest.mark.slow
def test_the_nml_of_poisson_counts():
    totals = np.arange(400)
    truth = np.log(stats.poisson.pmf(totals, np.minimum(totals, 5 * 20)).sum())
    found = Counts(np.ones(5)).complexity("nml", tolerance=0.02)
    assert found.value == pytest.approx(truth, abs=3.5 * found.error)


def test_student_t_errors_against_scipy():
    cls = family(lambda df, m, s: stats.t(df, m, s), ("df", 1, np.inf), ("m",), ("s", 0, np.inf))
    y = stats.t.rvs(3, 50, 2, size=300, random_state=0)
    results, theirs = cls(y).fit(), stats.t.fit(y, 3, loc=50, scale=2)
    assert results.llf >= stats.t.logpdf(y, *theirs).sum() - 1e-8
    assert results.params.to_numpy() == pytest.approx(theirs, rel=1e-3)
    assert results.fittedvalues.to_numpy() == pytest.approx(results.params["m"])


def test_distributions_that_cannot_serve():
    with pytest.raises(mdl.DataError, match="whole numbers"):
        Counts([1, 2.5]).fit()
    with pytest.raises(mdl.ComplexityError, match="rate nears inf"):
        Counts([1, 2], bounds={"rate": (0, np.inf)}).comp()
    with pytest.raises(mdl.ComplexityError, match="support"):
        family(lambda s: stats.uniform(0, s), ("s", 1, 2))([0.5, 1]).comp()
    with pytest.raises(mdl.MDLError, match="frozen"):
        family(lambda s: s, ("s", 1, 2))([0.5, 1]).fit()


class Regression(mdl.MDLModel):
    """As written for GenericLikelihoodModel, with its constructor and its own fit."""

    parameters = (Parameter("a", -5, 5), Parameter("b", -5, 5), Parameter("s", 0.1, 10))

    def __init__(self, endog, exog, **kwds):
        super().__init__(endog, exog, extra_params_names=["s"], **kwds)

    def nloglikeobs(self, params):
        errors = (self.endog - params[0] - params[1] * self.exog[:, 0]) / params[2]
        return errors**2 / 2 + np.log(params[2] * np.sqrt(2 * np.pi))

    def predict(self, params, exog=None):
        return params[0] + params[1] * exog[:, 0]

    def fit(self, start_params=None, maxiter=10000, maxfun=5000, **kwds):
        self.exog_names.append("s")
        return super().fit(start_params=[0, 0, 1], maxiter=maxiter, maxfun=maxfun, **kwds)


class Drawn(Regression):
    def draw(self, params, rng):
        return rng.normal(params[0] + params[1] * self.exog[:, 0], params[2])


@pytest.mark.slow
def test_a_statsmodels_style_subclass():
    y = 1 + 2 * X + np.random.default_rng(0).normal(size=60)
    twin = mdl.from_statsmodels(sm.OLS(y, sm.add_constant(X)).fit(), (-5, 5), sigma=(0.1, 10))
    comparison = mdl.compare({"plain": Regression(y, X), "drawn": Drawn(y, X), "twin": twin})
    table, plain = comparison.table, comparison.results["plain"]
    assert table.loc["plain", ["aic", "bic", "cv"]].tolist() == pytest.approx(
        table.loc["twin", ["aic", "bic", "cv"]].tolist()
    )
    by_likelihood = twin.bse.to_numpy() * np.sqrt([58 / 60, 58 / 60, 1])  # OLS divides by n - 2
    assert plain.bse.to_numpy() == pytest.approx(by_likelihood, rel=1e-5)
    assert plain.resid.to_numpy() == pytest.approx(twin.resid.to_numpy(), abs=1e-6)
    assert np.isnan(table.comp["plain"]) and "draw(self, params, rng)" in " ".join(comparison.notes)
    assert (
        abs(table.comp["drawn"] - table.comp["twin"])
        < comparison.complexities["drawn"].error
        < 0.05
    )
    assert Regression(y, X, fixed={"b": 0}).fit().params["a"] == pytest.approx(y.mean())


@pytest.mark.slow
def test_a_statsmodels_style_coin_is_summed_exactly():
    class Flip(mdl.MDLModel):
        parameters = (Parameter("p", 0, 1),)

        def loglikeobs(self, params):
            return np.log(np.where(self.endog == 1, params[0], 1 - params[0]))

        def draw(self, params, rng):
            return rng.random(len(self.endog)) < params[0]

    model = Flip(np.arange(10) % 2)
    assert model.comp() == pytest.approx(0.5 * np.log(10 * np.pi / 2), abs=1e-4)
    found = model.complexity("nml", tolerance=0.03)
    assert found.value == pytest.approx(1.5390617, abs=3.5 * found.error)


@pytest.mark.parametrize("kind", ["distribution", "custom", "choice"])
def test_the_selection_tools_serve_every_family(kind):
    class Slope(mdl.DistributionModel):
        design, parameters = ("x",), (Parameter("b", -3, 3),)

        def distribution(self, x, b):
            return stats.poisson(np.exp(1 + b * x))

    class Lean(mdl.ChoiceModel):
        design, parameters = ("x",), (Parameter("b", -3, 3),)

        def utilities(self, x, b):
            return 0, b * x

    cls = {"distribution": Slope, "custom": Drawn, "choice": Lean}[kind]
    held = {"a": 0, "s": 1} if kind == "custom" else {}

    def rivals(y, x):
        return {"flat": cls(y, x, fixed=held | {"b": 0}), "slope": cls(y, x, fixed=held)}

    design = rivals(None, X)
    assert mdl.check_design(design).table.comp["flat"] == 0
    assert mdl.recovery(design, {"slope": {"b": 2.5}}, n_sims=10).rates.mdl["slope"] == 1
    y = np.append(design["slope"].simulate([2.5]), design["flat"].simulate([])[:40])
    x, subject = np.append(X, X[:40]), np.repeat(["steep", "level"], [60, 40])
    found = mdl.classify(rivals(y, x), subject)
    assert found.selected.mdl.to_dict() == {"level": "flat", "steep": "slope"}
    alone = rivals(y[:60], X)["slope"].fit()
    assert found.results["slope"].table.llf["steep"] == pytest.approx(alone.llf, abs=1e-5)


def scipy_model(parameters, distribution):
    members = {"design": ("x",), "parameters": parameters, "distribution": distribution}
    return type("Model", (mdl.DistributionModel,), members)


@pytest.mark.parametrize("low", [0.01, 0.1, 0.3])
def test_shapes_whose_quantiles_round_onto_the_edge(low):
    shape = (Parameter("b", low, 5),)
    beta = scipy_model(shape, lambda self, b: stats.beta(1, b))(None, np.ones(50))
    gamma = scipy_model(shape, lambda self, b: stats.gamma(b))(None, np.ones(50))
    length = integrate.quad(lambda b: special.polygamma(1, b) ** 0.5, low, 5)[0]
    size = 0.5 * np.log(50 / (2 * np.pi))
    assert beta.comp() == pytest.approx(size + np.log(np.log(5 / low)), abs=0.002)
    assert gamma.comp() == pytest.approx(size + np.log(length), abs=0.002)


def test_the_beta_and_the_gamma_with_both_parameters():
    def beta_density(a, b):
        own, other, both = special.polygamma(1, [a, b, a + b])
        return np.sqrt(own * other - both * (own + other))

    cases = [
        (lambda self, a, b: stats.beta(a, b), beta_density),
        (
            lambda self, a, b: stats.gamma(a, scale=b),
            lambda a, b: np.sqrt(a * special.polygamma(1, a) - 1) / b,
        ),
    ]
    for distribution, density in cases:
        cls = scipy_model((Parameter("a", 0.1, 5), Parameter("b", 0.1, 5)), distribution)
        volume = integrate.dblquad(density, 0.1, 5, 0.1, 5, epsabs=1e-4, epsrel=1e-4)[0]
        truth = np.log(50 / (2 * np.pi) * volume)
        assert cls(None, np.ones(50)).comp() == pytest.approx(truth, abs=0.003)


def test_a_hole_at_the_end_of_a_range_is_reported():
    class Rooted(mdl.NormalModel):
        design = ("x",)
        parameters = (Parameter("b", 0, 1),)

        def mean(self, x, b):
            return x * (b + 0 * np.sqrt(b - 0.03))

    with pytest.warns(mdl.ApproximationWarning, match="undefined at b"):
        Rooted(None, X, sigma=0.1).comp()


def test_a_kink_gets_no_standard_error():
    parameters = (Parameter("m", -5, 5), Parameter("s", 0.1, 5))
    cls = scipy_model(parameters, lambda self, m, s: stats.laplace(m, s))
    y = np.random.default_rng(0).laplace(size=49)
    results = cls(y, np.ones(49)).fit()
    assert results.params["m"] == pytest.approx(np.median(y), abs=1e-4)
    with pytest.warns(UserWarning, match="kink at the estimate of m"):
        assert results.bse.isna().all()


@pytest.mark.parametrize("kind", ["HC0", "HC1", "cluster", "HC3"])
def test_a_statsmodels_rival_keeps_its_robust_errors(kind):
    y = X + np.random.default_rng(0).normal(size=60) * (1 + X)
    keywords = {"groups": np.arange(60) // 5} if kind == "cluster" else None
    line = sm.OLS(y, sm.add_constant(X)).fit(cov_type=kind, cov_kwds=keywords)
    if kind == "HC3":
        with pytest.warns(mdl.DataWarning, match="do not carry over"):
            mdl.from_statsmodels(line, fixed={"const": 0})
    rival = mdl.from_statsmodels(line, sigma=(0.01, 10))
    assert rival.bse.to_numpy()[:2] == pytest.approx(line.bse, rel=1e-4)


def test_the_gammas_closed_form_agrees_with_the_quadrature_of_a_chi_square():
    shape = (Parameter("b", 0.1, 5),)
    gamma = scipy_model(shape, lambda self, b: stats.gamma(b))(None, np.ones(50))
    chi_square = scipy_model(shape, lambda self, b: stats.chi2(2 * b))(None, np.ones(50))
    assert gamma.comp() == pytest.approx(chi_square.comp(), abs=0.002)
