from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import mdlmodels as mdl
from mdlmodels.cli._replicate import social_column
from mdlmodels.datasets import _published as published

DATA = mdl.datasets.miettinen2020()


@pytest.mark.parametrize("position", range(5))
def test_every_cell_of_the_papers_table(position):
    model = list(mdl.candidates("social", "strategy ~ 1", DATA).values())[position]
    for results, table in (
        (model.area_theory().fit(), published.SOCIAL_AREA),
        (model.fit(), published.SOCIAL_LOGIT),
    ):
        expected = {row: cells[position] for row, cells in table.items()}
        if isinstance(results.model, mdl.Altruism):
            expected |= {"DCC": 0.127, "sum": 3.953, "COMP": 1.375}
        assert social_column(results).to_dict() == pytest.approx(expected, abs=0.001)
        assert results.nml_distribution.sum() == pytest.approx(1)


def test_homo_moralis_wins_in_one_table():
    models = mdl.candidates("social", "strategy ~ 1", DATA)
    comparison = mdl.compare(
        models | {f"{name} area": m.area_theory() for name, m in models.items()}
    )
    table = comparison.table
    assert comparison.selected["mdl"] == ["HomoMoralis"]
    assert table.predictive_success.idxmax() == "HomoMoralis area"
    assert table.predictive_success.max() == pytest.approx(0.177, abs=0.001)
    assert table.compression_gain[["HomoMoralis area", "HomoMoralis"]].tolist() == pytest.approx(
        [-0.067, 0.107], abs=0.001
    )
    assert table.k.tolist() == [1, 2, 2, 3, 3, 0, 1, 1, 2, 2]
    assert "0.177*" in comparison.summary()
    assert comparison.bootstrap(200).rates.mdl.idxmax() == "HomoMoralis"


@given(theta=st.floats(0, 1), tau=st.floats(0, 2), after_c=st.floats(0, 1), after_d=st.floats(0, 1))
def test_a_strategy_is_three_logits(theta, tau, after_c, after_d):
    model = mdl.Altruism(["CCC"], payoffs=(9, 7, 2, 0), beliefs=(after_c, after_d))
    both, sucker, tempted, neither = 7 + 7 * theta, 9 * theta, 9, 2 + 2 * theta
    first = after_c * both + (1 - after_c) * sucker - after_d * tempted - (1 - after_d) * neither
    expected = special.expit(tau * np.array([first, tempted - both, sucker - neither])).prod()
    assert model.predict([theta, tau]).loc[0, "CDC"] == pytest.approx(expected)


def test_homo_moralis_does_not_sum_to_one():
    model = mdl.HomoMoralis(["CCC"])
    assert sum(
        model.probabilities(kappa=np.ones((1, 1)), tau=np.full((1, 1), 1e6))
    ).item() == pytest.approx(1.25)


def test_hits_follow_payoffs_and_beliefs():
    assert mdl.HomoOeconomicus(["CDD"], beliefs=(0.2, 0.2)).area_theory().predicted == ("DDD",)
    tie = mdl.HomoOeconomicus(["CDD"], payoffs=(5, 3, 1, 0), beliefs=(1, 0.5))
    assert tie.area_theory().predicted == ("CDD", "DDD")
    assert mdl.Altruism(["CDD"], payoffs=(5e5, 3e5, 1e5, 5e4)).comp() == pytest.approx(
        1.375, abs=0.001
    )


def test_a_hit_at_a_single_interior_tie_is_found():
    class Knife(mdl.SocialPreferences):
        parameters = (mdl.Parameter("s", 0, 1),)

        def utility(self, own, s):
            # Answering C with C ties with D at s = 0.37, and is worse elsewhere.
            return np.where(own == 30, 50 - 100 * np.abs(s - 0.37), own)

    assert "CCD" in Knife(["CCD"]).area_theory().predicted


def test_strategies_as_people_type_them():
    typed = pd.DataFrame({"strategy": ["ccd", " CCD ", "CcD", None, ""]})
    results = mdl.HomoMoralis.from_formula("strategy ~ 1", typed).fit()
    assert results.nobs == 3 and results.frequencies["CCD"] == 1
    with pytest.raises(mdl.DataError, match=r"rows 1 \('CXD'\), 3 \('CXD'\).*CCC, CCD"):
        mdl.Altruism(["CCD", "CXD", "DDD", "CXD"])
    with pytest.raises(mdl.DataError, match="percentages"):
        mdl.Altruism(["CCD"], beliefs=(47, 16))


menu_lists = st.lists(
    st.sets(st.sampled_from("abcde"), min_size=2).map(sorted), min_size=1, max_size=5
)


@given(menu_lists)
def test_rational_choice_against_all_preferences(menus):
    explained = {
        tuple(min(menu, key=order.index) for menu in menus) for order in permutations("abcde")
    }
    everything = list(product(*menus))
    results = mdl.RationalChoice(pd.Series(everything), menus=menus).fit()
    assert results.area == results.hit_rate == pytest.approx(len(explained) / len(everything))
    assert set(results.params.index[results.params.predicted]) == explained


def test_rational_choice_on_large_designs():
    pairs = list(combinations(range(15), 2))
    table = pd.DataFrame(
        [[min(pair) for pair in pairs], [pair[i % 2] for i, pair in enumerate(pairs)]]
    )
    results = mdl.RationalChoice(table, menus=pairs).fit()
    assert (results.hit_rate, results.area) == pytest.approx((0.5, special.factorial(15) / 2**105))
    triples = list(combinations("abcdef", 3))
    assert mdl.RationalChoice(None, [[]], menus=triples).comp() == pytest.approx(
        np.log(360 + 1 - 360 / 3**20)
    )
    with pytest.raises(mdl.DataError, match="limit is 9 alternatives"):
        mdl.RationalChoice(["a"], menus=list(combinations(range(12), 3)))
    with pytest.raises(mdl.DataError, match="a choice from each of the 3 menus"):
        mdl.RationalChoice(["a, b"], menus=["ab", "bc", "ac"])
