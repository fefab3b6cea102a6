"""Profile models, area theories and finite lists of distributions."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mdlmodels as mdl

LETTERS = tuple("abcdefgh")
samples = st.lists(st.sampled_from(LETTERS), min_size=1, max_size=40)
areas = st.sets(st.sampled_from(LETTERS))


def profile(probabilities, **attributes):
    body = {"outcomes": ("a", "b"), "parameters": (mdl.Parameter("p", 0, 1),)}
    return type(
        "Profile",
        (mdl.ProfileModel,),
        body | {"probabilities": staticmethod(probabilities)} | attributes,
    )


def area(sample, predicted, outcomes=LETTERS, **options):
    return mdl.AreaTheory(sample, outcomes=outcomes, predicted=predicted, **options).fit()


def test_a_binomial_profile_model_is_the_bernoulli_nml():
    cls = profile(lambda p: tuple(stats.binom.pmf(k, 10, p) for k in range(11)), outcomes=range(11))
    results = cls([3, 3, 7, 10]).fit()
    assert results.comp() == pytest.approx(1.5390617, abs=1e-6)
    assert results.params.p.to_numpy() == pytest.approx(np.arange(11) / 10, abs=1e-5)
    assert results.description_length() == pytest.approx(
        -np.log(results.nml_distribution[[3, 3, 7, 10]]).sum()
    )
    assert results.kl_divergence() == pytest.approx(
        stats.entropy(results.frequencies, results.nml_distribution)
    )
    assert results.model.area_theory().predicted == tuple(range(11))


@pytest.mark.parametrize(
    ("probabilities", "message"),
    [
        (lambda p: (1.5 - p, p - 0.5), "negative"),
        (lambda p: (np.sqrt(p - 0.5), 1 - np.sqrt(p - 0.5)), "NaN"),
        (lambda p: (p, p), "does not sum to 1.*normalized = False"),
        (lambda p: (p,), "tuple of 2 arrays"),
    ],
)
def test_invalid_probabilities_are_refused(probabilities, message):
    with pytest.raises(mdl.MDLError, match=message):
        profile(probabilities)(["a"]).fit()


def test_a_class_may_declare_that_it_is_not_normalised():
    results = profile(lambda p: (p, p / 2), normalized=False)(["a"]).fit()
    assert results.nml_distribution.tolist() == pytest.approx([2 / 3, 1 / 3])


def test_an_enumeration_past_its_limit_is_refused_at_once():
    for outcomes in (range(10**30), itertools.product("ab", repeat=100)):
        with pytest.raises(mdl.DataError, match="more than 1,024"):
            profile(lambda p: (p, 1 - p))([1], outcomes=outcomes)


def test_what_has_no_meaning_says_so():
    results = profile(lambda p: (p, 1 - p))(["a", "b", "a"]).fit()
    with pytest.raises(mdl.ComplexityError, match='method="nml"'):
        results.comp("fia")
    for call in (results.conf_int, lambda: results.bse, lambda: results.model.fit_each([1, 1, 2])):
        with pytest.raises(mdl.NotApplicableError):
            call()
    comparison = mdl.compare([results])
    assert (
        comparison.table[["aic", "bic", "cv"]].isna().all(axis=None)
        and comparison.selected["cv"] == []
    )
    assert "k counts one subject's" in " ".join(comparison.notes)


@given(samples, areas, st.sampled_from(["double", "single", 20]))
def test_an_area_theory_follows_the_papers_formulas(sample, predicted, miss):
    miss = miss if predicted else "double"
    results, size = area(sample, predicted, miss=miss), len(predicted)
    constant = {"double": 8, "single": max(8 - size, 1)}.get(miss, miss)
    r, adjusted = np.isin(sample, list(predicted)).mean(), size / 8 + (1 - size / 8) / constant
    assert (results.hit_rate, results.area, results.adjusted_area) == pytest.approx(
        (r, size / 8, adjusted)
    )
    assert results.predictive_success() == pytest.approx(r - size / 8)
    gain = ((r - 1) * np.log(constant) - np.log(adjusted)) / np.log(8)
    assert results.compression_gain() == pytest.approx(gain, abs=1e-12)
    assert results.nml_distribution.sum() == pytest.approx(1)


def gain(hits, size):
    """Of a theory with `size` of 100 outcomes, on 100 subjects."""
    return area([0] * hits + [99] * (100 - hits), range(size), range(100)).compression_gain()


@given(st.integers(0, 99), st.integers(1, 98))
def test_the_axioms_that_compression_gain_keeps(hits, size):
    here = gain(hits, size)
    assert gain(hits + 1, size) - here == pytest.approx(0.01)  # rises, and continuously
    assert 0 < here - gain(hits, size + 1) < 1 / (size * np.log(100))  # falls, and continuously
    assert (gain(0, 0), gain(100, 100)) == pytest.approx((0, 0), abs=1e-12)
    assert here < hits / 100 - size / 100


def test_the_axioms_that_it_does_not_keep():
    assert gain(12, 50) < gain(0, 25) and gain(12, 75) > gain(0, 50)
    assert gain(50, 50) < (gain(0, 0) + gain(100, 100)) / 2 - 0.1


@pytest.mark.parametrize(
    ("outcomes", "predicted"), [(range(10**30), range(10**6)), (10**30, range(10**6))]
)
def test_an_area_theory_needs_only_counts(outcomes, predicted):
    results = area([5, 17, 10**29], predicted, outcomes)
    assert results.comp() == pytest.approx(math.log(10**6 + 1))
    assert results.compression_gain() == pytest.approx(2 / 3 - 6 / 30)
    assert "Hit rate" in results.summary()
    with pytest.raises(mdl.NotApplicableError, match="1,000,000"):
        _ = results.nml_distribution


def test_an_area_theory_from_a_function():
    results = area(["xx", "xy"], lambda s: s[0] == s[1], 2**2000, n_predicted=2**1000)
    assert (results.hit_rate, results.comp()) == pytest.approx((0.5, 1000 * math.log(2)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"predicted": ["z"]}, "not among the outcomes"),
        ({"predicted": None}, "must list"),
        ({"miss": 2}, "at least the number of unpredicted"),
        ({"miss": "triple"}, "double"),
        ({"outcomes": None}, "must list"),
        ({"outcomes": ["a", "a"]}, "distinct"),
    ],
)
def test_a_bad_area_theory(options, message):
    with pytest.raises(mdl.DataError, match=message):
        area(["a"], **{"predicted": ["a"]} | options)


def grid_results(outcome, **options):
    tables = mdl.datasets.grid_example(**options).values()
    return [mdl.FiniteModel([outcome], distributions=table).fit() for table in tables]


def test_the_four_by_four_complexities():
    assert [results.comp() for results in grid_results(1)] == pytest.approx(
        [1.04028, 1.05779], abs=1e-5
    )


@pytest.mark.parametrize("cell", range(1, 17))
def test_where_mdl_and_bayes_agree(cell):
    first, second = grid_results(cell)
    (by_mdl,), factor = (
        mdl.compare({1: first, 2: second}).selected["mdl"],
        first.bayes_factor(second),
    )
    if sum(divmod(cell - 1, 4)) <= 3 and cell not in (7, 10):  # on or above the diagonal
        assert by_mdl == 1 and factor > 1
    elif cell in (7, 10):
        assert by_mdl == 1 and factor == pytest.approx(1)
    else:
        assert factor < 1
        assert (by_mdl == 2) == (second.llf - first.llf > second.comp() - first.comp())


def test_a_prior_moves_bayes_but_not_mdl():
    table = pd.DataFrame([[0.9, 0.1], [0.2, 0.8]], ["high", "low"], ["H", "T"])
    even, tilted = (
        mdl.FiniteModel(list("HHT"), distributions=table, prior=p).fit()
        for p in (None, {"low": 1, "high": 3})
    )
    assert tilted.bayes_factor(even) == pytest.approx(0.725**2 * 0.275 / (0.55**2 * 0.45))
    assert tilted.description_length() == even.description_length()
    with pytest.raises(mdl.DataError, match="'high'.*does not sum to 1"):
        mdl.FiniteModel(["H"], distributions=table * 2)
