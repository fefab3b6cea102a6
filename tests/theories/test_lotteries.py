"""Lotteries of many outcomes, against sums written out in plain Python."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit

import mdlmodels as mdl
from tests.support import (
    BAILLON,
    BAILLON_RANGES,
    LOTTERIES,
    lottery_pairs,
    lottery_term,
    many_outcomes,
    real_data,
)

PAIR = f"{lottery_term('a')} + {lottery_term('b')}"
SHAPE = {"loss_aversion": 1.7, "delta": 0.8, "gamma": 0.6}
POWER = {"alpha": 0.7, "beta": 0.9} | SHAPE


def prelec(p):
    return 0.0 if p < 1e-12 else 1.0 if p > 1 - 1e-12 else np.exp(-0.8 * (-np.log(p)) ** 0.6)


def power(x):
    return x**0.7 if x >= 0 else -1.7 * (-x) ** 0.9


def outcomes(row, name):
    return [(row[f"{name}p{i}"], row[f"{name}x{i}"]) for i in range(3)]


def cumulative_value(lottery, utility):
    total = 0
    for payoff in {x for _, x in lottery}:
        sign = 1 if payoff >= 0 else -1
        as_far = sum(p for p, x in lottery if sign * x >= sign * payoff)
        farther = sum(p for p, x in lottery if sign * x > sign * payoff)
        total += (prelec(as_far) - prelec(farther)) * utility(payoff)
    return total


def chances(model, values):
    return model.predict({p.name: values[p.name] for p in model.free_parameters})


UTILITIES = {
    "power": (POWER, power, -100),
    "crra": ({"r": 1.6} | SHAPE, lambda x: (x**-0.6 - 1) / -0.6, 1),
    "cara": (
        {"a": -0.01} | SHAPE,
        lambda x: np.expm1(0.01 * x) / 0.01 * (1.7 if x < 0 else 1),
        -100,
    ),
}


@pytest.mark.parametrize("contextual", [False, True])
@pytest.mark.parametrize("name", UTILITIES)
def test_choice_probabilities(name, contextual):
    values, utility, low = UTILITIES[name]
    data, expected = many_outcomes(80, low=low), []
    for row in data.to_dict("records"):
        first, second = outcomes(row, "a"), outcomes(row, "b")
        levels = [utility(x) for _, x in first + second]
        gap = cumulative_value(second, utility) - cumulative_value(first, utility)
        expected.append(expit(0.3 * gap / (np.ptp(levels) if contextual else 1)))
    model = mdl.LotteryChoice.from_formula(f"~ {PAIR}", data, utility=name, contextual=contextual)
    assert chances(model, values | {"tau": 0.3})[1].tolist() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "at", "utility"), [("crra", {"r": 1}, np.log), ("cara", {"a": 0}, float)]
)
@pytest.mark.parametrize("offset", [0, 1e-13, -1e-10])
def test_utilities_are_smooth_through_their_limits(name, at, utility, offset):
    data = many_outcomes(10)
    gaps = [
        cumulative_value(outcomes(row, "b"), utility)
        - cumulative_value(outcomes(row, "a"), utility)
        for row in data.to_dict("records")
    ]
    model = mdl.LotteryChoice.from_formula(f"~ {PAIR}", data, utility=name)
    values = SHAPE | {key: value + offset for key, value in at.items()} | {"tau": 0.1}
    assert chances(model, values)[1].tolist() == pytest.approx(
        expit(0.1 * np.array(gaps)), rel=1e-6
    )


POWERS = np.linspace(0.3, 2, 400)[:, None]
BY_ROW = np.linspace(0.5, 1.5, 40)


def steeper_for_the_best(p, g):
    weights = p**g
    weights[0] **= 2
    return weights


@pytest.mark.parametrize(
    "weight",
    [
        lambda p, g: p**g,
        steeper_for_the_best,
        lambda p, g: p ** (g * BY_ROW),
        lambda p, g: np.stack([p[0] ** g, p[1] ** (2 * g)]),
        lambda p, g: np.where(BY_ROW > 1, p**g, p),
    ],
)
def test_decision_weights_for_many_parameter_values_at_once(weight):
    tenths = np.random.default_rng(0).multinomial(10, [0.1, 0.4, 0.5], 40).T[:, None]
    lottery = mdl.Lottery(tenths / 10, np.ones_like(tenths) * [[[1.0]], [[2]], [[5]]])
    best, better = weight(np.cumsum(tenths[:0:-1], axis=0) / 10, POWERS)
    found = lottery.decision_weights(lambda p: weight(p, POWERS))
    np.testing.assert_allclose(found, [1 - better, better - best, best], atol=1e-12)


def test_certainty_equivalents():
    data = many_outcomes(40, "a", low=-100).assign(endowment=100)
    rows = [outcomes(row, "a") for row in data.to_dict("records")]
    values = np.array([cumulative_value(row, power) for row in rows])
    expected = {
        mdl.ExpectedValue: [sum(p * x for p, x in row) for row in rows],
        mdl.ExpectedUtility: [
            sum(p * (x + 103) ** 0.7 for p, x in row) ** (1 / 0.7) - 103 for row in rows
        ],
        mdl.DualTheory: [cumulative_value(row, float) for row in rows],
        mdl.ProspectTheory: np.where(
            values > 0, abs(values) ** (1 / 0.7), -(abs(values / 1.7) ** (1 / 0.9))
        ),
    }
    for cls, equivalents in expected.items():
        formula = f"~ {lottery_term('a')}" + " + endowment" * (cls is mdl.ExpectedUtility)
        model = cls.from_formula(formula, data, sigma=0.1)
        assert chances(model, POWER | {"omega": 3}).tolist() == pytest.approx(equivalents, rel=1e-9)


def test_two_outcomes_are_the_model_of_three_columns():
    data = lottery_pairs(30)
    data["y"] = mdl.LotteryChoice(None, data).simulate(POWER | {"tau": 0.3})
    columns = mdl.LotteryChoice.from_formula("y ~ p1 + x1 + z1 + p2 + x2 + z2", data)
    terms = mdl.LotteryChoice.from_formula(
        "y ~ lottery(p1, x1, 1 - p1, z1) + lottery(1 - p2, z2, p2, x2)", data
    )
    assert terms.loglikeobs(POWER | {"tau": 0.3}) == pytest.approx(
        columns.loglikeobs(POWER | {"tau": 0.3}), rel=1e-10
    )
    valuation = mdl.DualTheory.from_formula("~ lottery(p, x, 1 - p, z)", LOTTERIES, sigma=0.1)
    assert valuation.comp() == pytest.approx(5.1154, abs=0.002)


@given(st.permutations(range(6)), st.floats(0.1, 0.9), st.integers(0, 99))
def test_shuffling_padding_and_splitting_change_nothing(order, share, seed):
    data = many_outcomes(12, low=-100, seed=seed).assign(empty=np.nan)
    slots = [
        "ap0, ax0",
        "ap1, ax1",
        f"{share} * ap2, ax2",
        f"(1 - {share}) * ap2, ax2",
        "0, -999",
        "empty, empty",
    ]
    other = f"~ lottery({', '.join(slots[i] for i in order)}) + {lottery_term('b')}"
    first, second = (mdl.LotteryChoice.from_formula(f, data) for f in (f"~ {PAIR}", other))
    assert first.free_parameters == second.free_parameters
    np.testing.assert_array_equal(first.exog, second.exog)


def test_new_rows_may_have_more_outcomes_than_the_fitted_ones():
    rich = many_outcomes(8, "a")
    poor = rich.assign(ap0=rich.ap0 + rich.ap2, ap2=0)
    models = [
        mdl.DualTheory.from_formula(f"~ {lottery_term('a')}", d, sigma=0.1) for d in (poor, rich)
    ]
    for fitted, other, rows in zip(models, models[::-1], (rich, poor), strict=True):
        assert fitted.predict([0.8, 0.6], rows).tolist() == pytest.approx(other.predict([0.8, 0.6]))


class Disappointment(mdl.ChoiceModel):
    design = ("first", "second")
    parameters = (mdl.Parameter("k", 0, 1), mdl.Parameter("tau", 0, np.inf))

    def utilities(self, first, second, k, tau):
        return tuple(
            tau * one.expectation(one.payoffs - k * np.maximum(one.expectation() - one.payoffs, 0))
            for one in (first, second)
        )


def test_a_theory_of_ones_own_is_a_logit_in_two_attributes():
    data, attributes = many_outcomes(300), []
    for row in data.to_dict("records"):
        means = [sum(p * x for p, x in outcomes(row, name)) for name in "ab"]
        short = [
            sum(p * max(m - x, 0) for p, x in outcomes(row, n))
            for n, m in zip("ab", means, strict=True)
        ]
        attributes.append([means[1] - means[0], short[0] - short[1]])
    data["y"] = Disappointment.from_formula(f"~ {PAIR}", data).simulate([0.5, 0.1])
    found, expected = (
        Disappointment.from_formula(f"y ~ {PAIR}", data).fit(),
        sm.Logit(data.y, attributes).fit(disp=0),
    )
    assert found.llf == pytest.approx(expected.llf, abs=1e-7)
    assert found.params["k"] == pytest.approx(
        expected.params.iloc[1] / expected.params.iloc[0], rel=1e-4
    )


def test_a_subclass_for_two_outcomes_takes_no_more():
    class Halved(mdl.DualTheory):
        def mean(self, p, x, z, delta, gamma):
            return super().mean(p, x, z, delta, gamma) / 2

    two = Halved.from_formula("~ lottery(0.5, x, 0.5, 0)", {"x": [8.0]}, sigma=0.1)
    assert two.predict([1, 1]).tolist() == pytest.approx([2])
    with pytest.raises(mdl.DataError, match="written for two outcomes.*argument lottery"):
        Halved.from_formula(f"~ {lottery_term('a')}", many_outcomes(5), sigma=0.1).predict([1, 1])


def test_names_that_a_subclass_or_a_caller_already_has_keep_their_meaning():
    class Own(mdl.LotteryChoice):
        options = {"contextual": "mine"}

        def utility(self):
            return "mine"

    model = Own(None, lottery_pairs(5), contextual=3)
    assert (model.utility(), model.contextual) == ("mine", 3)
    assert chances(model, POWER | {"tau": 1}).equals(
        chances(mdl.LotteryChoice(None, lottery_pairs(5)), POWER | {"tau": 1})
    )

    def lottery(p, x):
        return p * x

    assert mdl.Mazur.from_formula("~ lottery(p, x)", {"p": [0.5], "x": [4]}).exog.tolist() == [[2]]
    data = many_outcomes(4, "a").assign(lottery=1)
    assert mdl.ExpectedValue.from_formula(f"~ {lottery_term('a')}", data).nobs == 4


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"ap0": 0.9}, {}, r"'lottery\(ap0.*row 2 .*do not sum to 1"),
        ({"ap0": np.nan}, {}, "'ax0', row 2 .*no probability in 'ap0'"),
        ({"bx1": np.nan}, {}, "'bp1', row 2 .*no payoff in 'bx1'"),
        ({"ap0": 30}, {}, "'ap0', row 2 .*percentages"),
        ({"bx1": 0}, {"utility": "crra"}, r"row 2 \(0\): CRRA"),
        ({"bx1": -3}, {"utility": "crra", "bounds": {"r": (None, 0.9)}}, r"row 2 \(-3\): CRRA"),
    ],
)
def test_faults_name_their_rows(changes, options, words):
    data = many_outcomes(5)
    data.loc[2, list(changes)] = list(changes.values())
    with pytest.raises(mdl.DataError, match=words):
        mdl.LotteryChoice.from_formula(f"~ {PAIR}", data, **options)


def test_rounded_thirds_are_rescaled_and_the_result_says_so(tmp_path):
    data = pd.DataFrame({"p": [0.33, 1 / 3], "x": [9, 18], "ce": [4, 8]})
    with pytest.warns(mdl.DataWarning, match="rescaled, in row 0"):
        results = mdl.ExpectedValue.from_formula(
            "ce ~ lottery(p, 0, p, 3, p, x)", data, sigma=0.1
        ).fit()
    assert results.fittedvalues.tolist() == pytest.approx([4, 7])
    results.save(tmp_path / "fit")
    assert "were rescaled" in " ".join(mdl.load(tmp_path / "fit").summary().notes)


def test_candidates_under_other_utilities_and_error_stories():
    models = mdl.candidates(
        "lottery-choice",
        f"~ {PAIR}",
        many_outcomes(9),
        utility="cara",
        lapse=True,
        bounds={"lapse": (0, 0.5)},
    )
    assert {name: [p.name for p in model.free_parameters] for name, model in models.items()} == {
        "EV": ["tau", "lapse"],
        "a": ["a", "tau", "lapse"],
        "delta,gamma": ["delta", "gamma", "tau", "lapse"],
        "a,loss_aversion,delta,gamma": ["a", "delta", "gamma", "tau", "lapse"],
    }


@pytest.mark.parametrize("utility", ["crra", "cara"])
@pytest.mark.slow
def test_unbounded_curvature_has_one_complexity_in_any_currency(utility):
    data, options = many_outcomes(20), {"utility": utility, "fixed": {"delta": 1, "gamma": 1}}
    cents = data.assign(**{name: 100 * data[name] for name in data if "x" in name})
    first, second = (
        mdl.LotteryChoice.from_formula(f"~ {PAIR}", d, **options).complexity(max_draws=30_000)
        for d in (data, cents)
    )
    assert abs(first.value - second.value) <= np.hypot(first.error, second.error) < 0.2


STORIES = {
    "logit": {},
    "contextual": {"contextual": True},
    "lapse": {"lapse": True},
    "probit": {"noise": "probit"},
}
NEUTRAL = {"EV": ("alpha", "delta", "gamma"), "EU": ("delta", "gamma"), "RDU": ()}


def baillon(theory, story):
    fixed = dict.fromkeys(NEUTRAL[theory], 1)
    data = real_data("baillon")
    return mdl.LotteryChoice.from_formula(
        BAILLON, data, fixed=fixed, bounds=BAILLON_RANGES, **STORIES[story]
    )


@pytest.mark.parametrize(
    ("theory", "story", "llf"),
    [
        ("EV", "logit", -6743.248),
        ("EV", "contextual", -6740.655),
        ("EV", "probit", -6743.248),
        ("EU", "logit", -6510.040),
        ("EU", "contextual", -6495.354),
        pytest.param("EU", "probit", -6513.420, marks=pytest.mark.slow),
        ("RDU", "logit", -6270.231),
        ("RDU", "contextual", -6229.721),
        pytest.param("RDU", "lapse", -6256.272, marks=pytest.mark.slow),
        pytest.param("RDU", "probit", -6273.256, marks=pytest.mark.slow),
    ],
)
def test_the_baillon_choices(theory, story, llf):
    results = baillon(theory, story).fit()
    assert results.llf == pytest.approx(llf, abs=0.001)
    assert results.at_bound.any() == ((theory, story) == ("EU", "contextual"))
    if (theory, story) == ("RDU", "logit"):
        assert results.params.tolist()[:3] == pytest.approx([0.5294, 1.0466, 0.4966], abs=1e-4)


@pytest.mark.slow
def test_the_baillon_complexity_with_two_covariates():
    """The reference is the same integral with all 3,510 design points on every ray."""
    data = real_data("baillon").dropna().assign(age=lambda d: 18 + d.subject % 30)  # synthetic ages
    options = {"bounds": BAILLON_RANGES, "covariates": {"gamma": "female + age"}}
    found = mdl.LotteryChoice.from_formula(BAILLON, data, **options).complexity()
    assert abs(found.value - 37.85) < np.hypot(found.error, 0.2) < 0.3


def test_expected_value_with_lapses_is_best_as_a_step():
    """The logit's -6743.248 is a local maximum: an infinite sensitivity with lapses fits better."""
    data = real_data("baillon")
    means = [
        sum((100 * data[f"p{j}_{i}"]).round() * data[f"x{j}_{i}"] for i in range(1, 5))
        for j in (1, 2)
    ]
    hits = (data.choice == (means[1] > means[0]))[means[0] != means[1]]
    expected = stats.bernoulli.logpmf(hits, hits.mean()).sum() - (len(data) - len(hits)) * np.log(2)
    assert baillon("EV", "lapse").fit().llf == pytest.approx(expected, abs=1e-6)
    assert expected > -6743
