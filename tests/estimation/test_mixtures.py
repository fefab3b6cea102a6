"""Mixtures, against EM written by hand, closed forms and published fits."""

import re
from functools import partial

import cloudpickle
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import integrate, linalg, stats
from scipy.special import logsumexp, softmax
from statsmodels.tools import numdiff
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import mdlmodels as mdl
from tests.support import (
    BAILLON,
    BAILLON_RANGES,
    GAMES,
    SWISSMETRO,
    Games,
    Line,
    Rate,
    binomial_panel,
    distribution_theory,
    real_data,
    strategies,
    theory,
)

RATES = np.repeat([0.2, 0.5, 0.8], [30, 20, 10])


def binomial_logs(wins, trials, params):
    rates, shares = np.split(params, [(len(params) + 1) // 2])
    logs = wins[:, None] * np.log(rates) + (trials - wins[:, None]) * np.log1p(-rates)
    return logs + np.log(np.append(shares, 1 - shares.sum()))


@pytest.fixture(scope="module")
def binomial():
    model, wins = binomial_panel(RATES, 30)
    return mdl.Mixture(model, "subject", 3).fit(), wins


def test_against_em_by_hand(binomial):
    (results, wins), params = binomial, np.array([0.2, 0.5, 0.8, 0.4, 0.3])
    for _ in range(500):
        posterior = softmax(binomial_logs(wins, 30, params), axis=1)
        params = np.append(
            wins @ posterior / (30 * posterior.sum(axis=0)), posterior.mean(axis=0)[:2]
        )
    assert results.params.to_dict() == pytest.approx(
        dict(zip(["1:p", "2:p", "3:p", "share:1", "share:2"], params, strict=True)), abs=1e-6
    )
    np.testing.assert_allclose(results.posterior, posterior, atol=1e-5)
    assert results.assignments.tolist() == [str(j + 1) for j in posterior.argmax(axis=1)]
    assert results.separation == pytest.approx(
        1 - stats.entropy(posterior.T).mean() / stats.entropy(posterior.mean(0)), abs=1e-5
    )
    assert results.bic == pytest.approx(-2 * results.llf + 5 * np.log(1800))
    assert "BIC's n is the 1,800 observations" in " ".join(results.summary().notes)
    assert 2 < results.n_hits <= results.n_starts


def test_standard_errors_against_finite_differences(binomial):
    results, wins = binomial

    def by_subject(params):
        return logsumexp(binomial_logs(wins, 30, params), axis=1)

    point = results.params.to_numpy()
    bread = np.linalg.inv(-numdiff.approx_hess(point, lambda x: by_subject(x).sum()))
    scores = numdiff.approx_fprime(point, by_subject, centered=True)
    np.testing.assert_allclose(results.cov_params(), bread, rtol=1e-3, atol=1e-8)
    assert results.shares_bse.iloc[2] == pytest.approx(np.sqrt(bread[3:, 3:].sum()), rel=1e-3)
    sandwich = bread @ scores.T @ scores @ bread
    np.testing.assert_allclose(
        results.model.fit(cov_type="HC0").cov_params(), sandwich, rtol=1e-3, atol=1e-8
    )
    clustered = results.model.fit(cov_type="cluster").cov_params()
    np.testing.assert_allclose(clustered, sandwich * 60 / 59 * 1799 / 1795, rtol=1e-3, atol=1e-8)
    np.testing.assert_allclose(results.model.score_obs(point), scores, atol=1e-4)
    assert results.bootstrap(100).bse.tolist() == pytest.approx(results.bse.tolist(), rel=0.5)


@pytest.mark.parametrize(
    ("trials", "one", "bound", "exact"),
    [(10, 3.6797, 8.0498, 7.2647), (50, 4.4844, 9.6593, 9.3556), (200, 5.1775, 11.0456, 10.9013)],
)
def test_the_bound_for_two_binomial_types_and_the_exact_fia(trials, one, bound, exact):
    model = binomial_panel(np.full(100, 0.5), trials)[0]
    found = mdl.Mixture(model, "subject", 2).complexity()
    assert (mdl.Mixture(model, "subject", 1).comp(), found.value) == pytest.approx(
        (one, bound), abs=1e-4
    )
    assert "upper bound" in found.method and "upper bound" in found.notes[0]
    # The true information, in arcsine coordinates.
    angles = np.pi * stats.qmc.Sobol(3, seed=0).random(2**12)
    first, second, share = np.sin(angles.T[..., None] / 2) ** 2
    wins = np.arange(trials + 1)
    a, b = stats.binom.pmf(wins, trials, first), stats.binom.pmf(wins, trials, second)
    slopes = [
        w * f * (wins - trials * p) / np.sqrt(p * (1 - p))
        for w, f, p in ((share, a, first), (1 - share, b, second))
    ]
    slopes = (
        np.dstack([*slopes, (a - b) * np.sqrt(share * (1 - share))])
        / np.sqrt(share * a + (1 - share) * b + 1e-300)[..., None]
    )
    volume = (
        np.pi**3 * np.sqrt(np.abs(np.linalg.det(slopes.transpose(0, 2, 1) @ slopes))).mean() / 2
    )
    assert 1.5 * np.log(100 / (2 * np.pi)) + np.log(volume) == pytest.approx(exact, abs=0.005)
    assert exact < found.value


def test_the_closed_form_against_the_integral_of_the_same_information():
    design = pd.DataFrame({"t": np.tile([1.0, 3, 9], 20), "id": np.repeat(range(20), 3)})
    flat, line = (
        Line.from_formula("~ t", design, sigma=0.5, fixed=held) for held in ({"b": 0}, {})
    )
    rows = np.column_stack([np.ones(60), design.t]) / 0.5

    def root(share):
        information = linalg.block_diag(
            share * rows[:, :1].T @ rows[:, :1],
            (1 - share) * rows.T @ rows,
            20 / (share * (1 - share)),
        )
        return np.sqrt(np.linalg.det(information))

    expected = np.log(integrate.quad(root, 0, 1)[0] * 10 * 10 * 4) - 2 * np.log(2 * np.pi)
    assert mdl.Mixture({"flat": flat, "line": line}, "id").comp() == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize("shared", [["a"], ["sigma"], ["a", "sigma"]])
@pytest.mark.slow
def test_shared_parameters_against_the_integral_of_that_information(shared):
    design = pd.DataFrame({"t": np.tile([1.0, 3, 9], 20), "id": np.repeat(range(20), 3)})
    mixture = mdl.Mixture(Line.from_formula("~ t", design, sigma=(0.5, 1)), "id", 2, shared)
    names, rows = (
        [p.name for p in mixture.free_parameters],
        np.column_stack([np.ones(60), design.t]),
    )
    unit = stats.qmc.Sobol(len(names), seed=0).random(2**12)
    low, high = np.transpose([(p.lower, p.upper) for p in mixture.free_parameters])
    points, information = low + (high - low) * unit, np.zeros((len(unit), len(names), len(names)))
    for label, share in (("1", points[:, -1]), ("2", 1 - points[:, -1])):
        at = np.array(
            [names.index(n if n in shared else f"{label}:{n}") for n in ("a", "b", "sigma")]
        )
        information[:, at[:, None], at] += (share / points[:, at[2]] ** 2)[
            :, None, None
        ] * linalg.block_diag(rows.T @ rows, 120)
    information[:, -1, -1] = 20 / (points[:, -1] * (1 - points[:, -1]))
    volume = np.sqrt(np.linalg.det(information)).mean() * np.prod(high - low) / 2
    found = mixture.complexity()
    assert (
        abs(found.value - np.log(volume) + len(names) / 2 * np.log(2 * np.pi))
        < found.error + 0.003
        < 0.05
    )


def test_a_note_if_comp_falls_as_types_are_added():
    model = Rate([0, 1, 1, 0, 1, 1], bounds={"p": (0.45, 0.55)})
    assert "COMP falls from" in " ".join(
        mdl.Mixture(model, [1, 1, 2, 2, 3, 3], 2).complexity().notes
    )


T = pd.DataFrame({"t": np.tile([1.0, 2, 4, 8], 120), "id": np.repeat(range(30), 16)})
#: A class with its options, and the two types' parameters.
FAMILIES = {
    "normal": (mdl.Mazur, {"steps": 100}, [0.1, 0.05, 0.6, 0.1]),
    "intervals": (mdl.Mazur, {"cuts": [0.2, 0.4, 0.6, 0.8], "sigma": 0.1}, [0.1, 0.6]),
    "censored": (mdl.Mazur, {"censored": (0.3, 0.8), "steps": 100}, [0.1, 0.1, 0.6, 0.1]),
    "counts": (distribution_theory(lambda t, m: stats.poisson(m * t), ("m", 0, 9)), {}, [1, 3]),
    "threshold": (theory(lambda t, c: 1.0 * (t > c), ("c", 0, 9)), {"sigma": 0.3}, [1.5, 6]),
}


def two_types(name):
    cls, options, truth = FAMILIES[name]
    source = mdl.Mixture(cls.from_formula("~ t", T, **options), "id", 2)
    drawn = source.simulate([*truth, 0.7])
    data = T.assign(y=list(map(tuple, drawn)) if drawn.ndim == 2 else drawn)
    return data, partial(cls.from_formula, "y ~ t", **options), [*truth, 0.7]


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.filterwarnings("ignore:The likelihood moves in steps")
def test_every_family_beats_the_truth_and_survives_saving(name, tmp_path):
    data, build, truth = two_types(name)
    results = mdl.Mixture(build(data), "id", 2).fit()
    assert 0 <= results.llf - results.model.loglike(truth) < 9 and results.separation > 0.99
    for label, members in results.assignments.groupby(results.assignments):
        alone = build(data[data.id.isin(members.index)]).fit()
        assert results.predict(which=label)[alone.fittedvalues.index].tolist() == pytest.approx(
            alone.fittedvalues.tolist(), abs=2e-3
        )
    results.save(tmp_path / "fit")
    for copy in (mdl.load(tmp_path / "fit"), cloudpickle.loads(cloudpickle.dumps(results))):
        assert copy.posterior.equals(results.posterior) and copy.bse.equals(results.bse)
    assert len(results.plot(Figure().subplots()).lines) == 4
    assert len(results.plot(Figure().subplots(), kind="posterior").patches) == 2


@settings(max_examples=3)
@given(st.integers(0, 99))
def test_the_order_of_rows_and_types_does_not_matter(seed):
    data = two_types("normal")[0]
    found = []
    for rows, classes in (
        (data, (mdl.Mazur, mdl.Exponential)),
        (data.sample(frac=1, random_state=seed), (mdl.Exponential, mdl.Mazur)),
    ):
        types = {cls.__name__: cls.from_formula("y ~ t", rows, steps=100) for cls in classes}
        found.append(mdl.Mixture(types, "id", shared="sigma").fit())
    assert found[0].llf == pytest.approx(found[1].llf, abs=1e-8)
    pd.testing.assert_frame_equal(
        found[0].type_params, found[1].type_params, check_like=True, rtol=1e-5
    )
    assert found[0].shares_bse.tolist() == pytest.approx(found[1].shares_bse.tolist(), rel=1e-3)


def test_a_saturated_floor_gives_way_to_the_types_sigma():
    data = two_types("normal")[0]
    results = mdl.Mixture(mdl.Mazur.from_formula("y ~ t", data), "id", 2).fit()
    lowest = results.type_params.sigma.min()
    assert lowest < 0.06 < results.model.types["1"].sigma_range[0]
    floored = mdl.Mixture(mdl.Mazur.from_formula("y ~ t", data, sigma=(lowest, 1)), "id", 2)
    assert (
        results.comp() == pytest.approx(floored.comp())
        and "takes that estimate" in results.complexity().notes[-1]
    )


def test_a_large_panel_is_searched_on_a_sample_and_fitted_on_all():
    model, wins = binomial_panel(np.repeat([0.3, 0.7], [1500, 500]), 20)
    results = mdl.Mixture(model, "subject", 2).fit(n_jobs=1)
    assert np.abs(results.model.score(results.params)).max() < 1e-2
    assert results.params.tolist() == pytest.approx([0.3, 0.7, 0.75], abs=0.02)


def test_an_empty_type_and_equal_types():
    model = binomial_panel(np.full(20, 0.7), 40)[0]
    fixed = {
        name: Rate(model.endog, freq_weights=model._problem.sample.weights, fixed={"p": p})
        for name, p in (("right", 0.7), ("wrong", 0.1), ("twin", 0.7))
    }
    by = np.tile(range(20), 2)
    with pytest.warns(mdl.DataWarning, match="The type wrong is empty"):
        results = mdl.Mixture({n: fixed[n] for n in ("right", "wrong")}, by).fit()
    assert results.shares.tolist() == [1, 0] and results.shares_bse.isna().all()
    with pytest.warns(mdl.DataWarning) as caught:
        mdl.Mixture({n: fixed[n] for n in ("right", "twin")}, by).fit()
    assert any("right and twin are equal" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("options", [{}, {"steps": 1000}])
def test_a_normal_type_that_collapses_onto_one_subject(options):
    noise = np.random.default_rng(0).normal(0, 0.1, len(T)) * (T.id != 7)
    model = mdl.Mazur.from_formula("y ~ t", T.assign(y=1 / (1 + 0.3 * T.t) + noise), **options)
    with pytest.warns((mdl.DataWarning, ConvergenceWarning)) as caught:
        mdl.Mixture(model, "id", 2).fit()
    assert any(
        re.search("collapse[sd] onto one subject", str(warning.message)) for warning in caught
    )


def mazur(rows=T, **options):
    return mdl.Mazur.from_formula("y ~ t", rows.assign(y=rows.index % 7 / 7), **options)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: mdl.Mixture({"a": mazur(), "b": mazur(T[1:])}, "id"), "different rows"),
        (lambda: mdl.Mixture(mazur(), "id", 2, ["tau"]), "no free parameter 'tau' to share"),
        (
            lambda: mdl.Mixture(
                {"a": mazur(), "b": mazur(bounds={"k": (0, 1)})}, "id", shared=["k"]
            ),
            "different bounds",
        ),
        (
            lambda: mdl.Mixture({"a": mazur(), "b": mazur(censored=(0, 1))}, "id"),
            "cannot be compared",
        ),
        (lambda: mdl.Mixture(mazur(), "id", 31), "more types, 31, than subjects, 30"),
        (lambda: mdl.Mixture(mazur(), "id"), "n_types"),
        (
            lambda: mdl.Mixture(Rate([0, 1, 1, 0]), [1, 2, 3, 4], 2),
            "one observation for each subject.*unidentified",
        ),
        (lambda: mdl.compare([mdl.Mixture(mazur(), "id", 2)], groups="t"), "splits subject"),
        (lambda: mdl.Mixture(mazur(), "id", 2).comp("nml"), "no NML"),
        (
            lambda: mdl.Mixture(mazur(), "id", 3).loglike([1, 1, 1, 1, 1, 1, 0.6, 0.6]),
            "sum to more than 1",
        ),
    ],
)
def test_faults(build, words):
    with pytest.raises(mdl.MDLError, match=words):
        build()


STRATEGIES = {
    "D5R32": (-199.145, 0.0595, [0.9196, 0, 0, 0.0804, 0, 0]),
    "D5R40": (-524.868, 0.1362, [0.7834, 0.0781, 0.0402, 0.0983, 0, 0]),
    "D5R48": (-456.051, 0.0883, [0.5326, 0.0717, 0, 0.3765, 0.0192, 0]),
    "D75R32": (-527.995, 0.0963, [0.6482, 0, 0, 0.3518, 0, 0]),
    "D75R40": (-310.905, 0.0913, [0.1092, 0.2965, 0.2670, 0.3273, 0, 0]),
    "D75R48": (-198.230, 0.0296, [0, 0.0789, 0.1158, 0.5613, 0, 0.2439]),
}
SEEDS = [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))]


@pytest.mark.parametrize("seed", SEEDS)
def test_the_strategies_of_dal_bo_and_frechette(seed):
    for treatment, data in real_data("dal_bo").groupby("treatment"):
        llf, tremble, shares = STRATEGIES[treatment]
        with pytest.warns(mdl.DataWarning, match="empty"):
            results = strategies(data).fit(seed=seed)
        assert results.llf == pytest.approx(llf, abs=1e-3)
        assert [results.params["tremble"], *results.shares] == pytest.approx(
            [tremble, *shares], abs=1e-4
        )
        assert (
            (results.shares == 0).tolist()
            == results.shares_bse.isna().tolist()
            == [not s for s in shares]
        )
        if treatment == "D5R32":
            assert results.comp() == pytest.approx(10.5014, abs=2e-4)


def lotteries(**options):
    return mdl.LotteryChoice.from_formula(
        BAILLON, real_data("baillon"), bounds=BAILLON_RANGES, **options
    )


def games(count):
    return mdl.Mixture(Games.from_formula(GAMES, real_data("bruhin")), "subject", count)


def commuters():
    model = mdl.ConditionalLogit.from_formula(
        SWISSMETRO, real_data("swissmetro"), situation="situation", available="available"
    )
    return mdl.Mixture(model, "person", 2)


PUBLISHED = {
    "EU and RDU": (
        lambda: mdl.Mixture(
            {"EU": lotteries(fixed={"delta": 1, "gamma": 1}), "RDU": lotteries()}, "subject"
        ),
        -5889.974,
        [0.601, 0.399],
    ),
    "2 RDU": (lambda: mdl.Mixture(lotteries(), "subject", 2), -5848.097, [0.612, 0.388]),
    "3 RDU": (lambda: mdl.Mixture(lotteries(), "subject", 3), -5704.185, [0.506, 0.361, 0.134]),
    "2 in games": (partial(games, 2), -4807.944, [0.508, 0.492]),
    "3 in games": (partial(games, 3), -4202.708, [0.474, 0.405, 0.121]),
    "4 in games": (partial(games, 4), -4039.213, [0.381, 0.356, 0.174, 0.089]),
    "2 commuters": (commuters, -4318.840, [0.786, 0.214]),
}
QUICK = ("EU and RDU", "4 in games")


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.slow) for n in PUBLISHED]
)
def test_the_global_maxima_of_real_data(name, seed):
    build, llf, shares = PUBLISHED[name]
    results = build().fit(seed=seed)
    assert [results.llf, *results.shares] == pytest.approx([llf, *shares], abs=1e-3)


def test_the_pooled_games_with_clustered_errors():
    results = Games.from_formula(GAMES, real_data("bruhin")).fit(
        cov_type="cluster", cov_kwds={"groups": "subject"}
    )
    assert results.llf == pytest.approx(-5472.314, abs=1e-3)
    assert results.params.tolist() == pytest.approx(
        [0.08345, 0.26054, 0.07172, -0.04169, 0.015574], rel=2e-4
    )
    assert results.bse.tolist() == pytest.approx(
        [0.01481, 0.01879, 0.01351, 0.01131, 0.000736], rel=1e-3
    )
