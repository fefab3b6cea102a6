from itertools import chain, combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import mdlmodels as mdl
from tests.support import DELAYS, LOTTERIES, Coin, Line, intertemporal_design, theory

Level = theory(lambda t, c: c + 0 * t, ("c", 0, 1))
Half = theory(lambda t: 0.5 + 0 * t)
FEW = pd.DataFrame(
    [(0.2, 1, 0), (0.6, 1, 0), (0.6, 1, 0.5), (0.4, 0.5, 0), (0.9, 0.5, 0)], columns=["p", "x", "z"]
)


@given(
    st.lists(st.sampled_from("abcde"), min_size=1, max_size=30),
    st.sampled_from(["double", "single"]),
)
def test_the_unimprovable_theory_against_every_subset(sample, miss):
    subsets = chain.from_iterable(combinations("abcde", size) for size in range(6))
    theories = [
        mdl.AreaTheory(sample, outcomes=list("abcde"), predicted=s, miss=miss).fit()
        for s in subsets
    ]
    for measure in ("predictive_success", "compression_gain"):
        found = mdl.unimprovable_theory(theories[0], measure, miss).fit()
        assert getattr(found, measure)() == pytest.approx(
            max(getattr(t, measure)() for t in theories), abs=1e-12
        )


def test_remark_1_mdl_maximises_completeness(time_models):
    table = mdl.compare(time_models, folds=None).table
    assert table.mdl.corr(table.completeness) == pytest.approx(-1)
    assert table.completeness.tolist() == pytest.approx(
        [m.fit().completeness() for m in time_models.values()]
    )


def test_remarks_2_and_3_on_a_finite_set():
    eligible, baseline = ["CCC", "CCD", "CDD", "DDD"], mdl.HomoOeconomicus(["CCD"])
    offsets = []
    for model in mdl.candidates("social", "s ~ 1", {"s": ["CCD"]}).values():
        results, flexibility = model.fit(), mdl.likelihood_flexibility(model, baseline, eligible)
        own, base = (mdl.restricted_comp(m, eligible).value for m in (model, baseline))
        assert own == pytest.approx(np.log(results.max_likelihoods[eligible].sum()))
        assert (np.log(flexibility.value), flexibility.error) == pytest.approx((own - base, 0))
        length = mdl.restricted_description_length(model, eligible).value
        offsets.append(length - (np.log(flexibility.value) - results.llf))
        assert mdl.restricted_comp(model, mdl.OutcomeRange()).value == pytest.approx(model.comp())
    assert offsets == pytest.approx([base] * 5)
    with pytest.raises(mdl.DataError, match="not eligible"):
        mdl.restricted_description_length(baseline, ["DDD"])


def test_remark_2_on_a_sampled_set_and_a_closed_form():
    model, baseline = (cls(None, [1, 2, 3], sigma=0.3) for cls in (mdl.Mazur, Half))
    sampler = mdl.OutcomeRange(4000)
    own, base = (mdl.restricted_comp(m, sampler) for m in (model, baseline))
    assert base.value == pytest.approx(
        3 * np.log(2 * stats.norm.cdf(0.5 / 0.3) - 1), abs=3 * base.error
    )
    assert np.log(mdl.likelihood_flexibility(model, baseline, sampler).value) == pytest.approx(
        own.value - base.value
    )
    ordered = mdl.restricted_comp(baseline, mdl.DecreasingWeights(4000))
    assert ordered.value == pytest.approx(base.value - np.log(6), abs=3 * ordered.error)


def test_standard_errors_match_the_spread_over_seeds():
    model, baseline = (cls(None, [1, 2, 3], sigma=0.3) for cls in (Level, Half))
    for measure in (mdl.likelihood_flexibility, mdl.restrictiveness):
        found = [measure(model, baseline, mdl.OutcomeRange(300, seed)) for seed in range(40)]
        assert np.std([f.value for f in found]) == pytest.approx(
            np.mean([f.error for f in found]), rel=0.35
        )


def test_a_few_dominant_draws_bring_a_warning():
    model, baseline = (cls(None, DELAYS, sigma=0.02) for cls in (mdl.Mazur, Level))
    with pytest.warns(mdl.ApproximationWarning, match="few draws dominate"):
        mdl.likelihood_flexibility(model, baseline, mdl.OutcomeRange(500))


def test_restricted_lengths_by_subject():
    data = pd.DataFrame({"id": [1, 1, 2, 2], "t": [1, 2, 2, 1], "y": [0.8, 0.6, 0.1, 0.5]})
    model, sampler = mdl.Mazur.from_formula("y ~ t", data, sigma=0.2), mdl.DecreasingWeights()
    expected = 2 * mdl.restricted_comp(model, sampler).value - model.fit_each("id").llf
    assert mdl.restricted_description_length(model, sampler, by="id").value == pytest.approx(
        expected, abs=1e-5
    )
    with pytest.raises(mdl.DataError, match="each design point once"):
        mdl.restricted_description_length(model, sampler)


def test_restrictiveness_of_a_level_is_the_share_of_variance_within():
    found = mdl.restrictiveness(Level(None, DELAYS), Half(None, DELAYS), mdl.OutcomeRange())
    assert found.value == pytest.approx(0.9, abs=3 * found.error) and found.error < 0.005


def test_profiles_follow_the_order_of_the_rows():
    model, baseline = (cls(None, [3, 1, 3, 2]) for cls in (mdl.Mazur, Half))
    exact = 1 / (1 + np.outer([0.1, 0.5, 2], [3, 1, 2]))
    assert mdl.restrictiveness(model, baseline, exact).value == pytest.approx(0, abs=1e-9)
    with pytest.raises(mdl.DataError, match="3 distinct design points"):
        mdl.restrictiveness(model, baseline, exact[:, :2])


def test_measures_of_choice_and_profile_models():
    design = intertemporal_design(4)
    model = mdl.IntertemporalChoice(None, design, discount=mdl.Mazur)
    chance = mdl.IntertemporalChoice(None, design, discount=mdl.Mazur, fixed={"k": 0, "tau": 0})
    every = np.indices((2,) * 4).reshape(4, -1).T
    assert np.log(mdl.likelihood_flexibility(model, chance, every).value) == pytest.approx(
        model.comp("nml"), abs=1e-5
    )
    assert 0 < mdl.restrictiveness(model, chance, mdl.OutcomeRange(200)).value < 1
    assert mdl.restrictiveness(
        Coin([1]), Coin([1], fixed={"p": 0.5}), [[0.1], [0.7]]
    ).value == pytest.approx(0, abs=1e-9)
    assert (
        0
        < mdl.restrictiveness(
            mdl.Altruism(["CCC"]), mdl.HomoOeconomicus(["CCC"]), mdl.OutcomeRange(300)
        ).value
        < 1
    )


def test_decreasing_weights_are_order_statistics():
    draws = mdl.DecreasingWeights(3000).sample(mdl.Mazur(None, [5, 1, 3]))
    for column, rank in zip(draws.T, (1, 3, 2), strict=True):
        assert stats.kstest(column, stats.beta(rank, 4 - rank).cdf).pvalue > 0.01


def test_dominance_draws_match_rejection_sampling():
    model, sampler = mdl.DualTheory(None, FEW), mdl.StochasticDominance(3000)
    box = np.random.default_rng(0).uniform(FEW.z, FEW.x, (40_000, 5))
    pairs = [(1, 0), (2, 0), (2, 1), (1, 3), (2, 3), (2, 4), (4, 3)]
    kept = box[np.all([box[:, a] >= box[:, b] for a, b in pairs], axis=0)]
    draws = sampler.sample(model)
    for mix in (*np.eye(5), np.array([1, -1, 0, 2, -1])):
        assert stats.ks_2samp(draws @ mix, kept @ mix).pvalue > 0.005
    volume, error = sampler._log_size(model._problem)
    assert volume == pytest.approx(np.log(len(kept) / len(box) / 8), abs=0.03) and error < 0.01


def test_dominance_holds_on_the_papers_design():
    draws = mdl.StochasticDominance(50).sample(mdl.DualTheory(None, LOTTERIES))
    rows = LOTTERIES.to_numpy()
    better, worse = np.nonzero((rows[:, None] >= rows).all(axis=2))
    assert (draws[:, better] >= draws[:, worse]).all()
    assert (draws > rows[:, 2]).all() and (draws < rows[:, 1]).all()


def test_predictive_completeness_against_a_loop(time_data):
    data = time_data[time_data.subject <= 12]
    errors = np.zeros(3)
    for _, test in data.groupby("subject"):
        train = data.drop(test.index)
        line = np.polyval(np.polyfit(train.delay, train.weight, 1), test.delay)
        lookup = train.groupby("delay").weight.mean()[test.delay].to_numpy()
        errors += [
            ((test.weight - guess) ** 2).sum() for guess in (train.weight.mean(), line, lookup)
        ]
    model, baseline = (cls.from_formula("weight ~ delay", data) for cls in (Line, Level))
    found = mdl.predictive_completeness(model, baseline, folds=12, groups="subject")
    assert found.value == pytest.approx((errors[0] - errors[1]) / (errors[0] - errors[2]), rel=1e-5)
    assert found.error > 0
    with pytest.raises(mdl.DataError, match="repeat"):
        mdl.predictive_completeness(
            *(cls(special.expit(-DELAYS.t), DELAYS) for cls in (Line, Level))
        )


def test_the_frontier(time_data, time_models):
    baseline = Level.from_formula("weight ~ delay", time_data)
    found = mdl.frontier(time_models, baseline, mdl.DecreasingWeights(300), groups="subject")
    table = found.table
    assert table.restrictiveness.is_monotonic_decreasing and table.on_frontier["Exponential"]
    for row in table.itertuples():
        beaten = (table.completeness > row.completeness) & (
            table.restrictiveness > row.restrictiveness
        )
        assert row.on_frontier != beaten.any()
