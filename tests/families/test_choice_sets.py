"""Choice sets in long data, unavailable alternatives and lapses."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from scipy.special import softmax
from statsmodels.discrete.conditional_models import ConditionalLogit

import mdlmodels as mdl
from tests.support import (
    SWISSMETRO,
    choice_set_theory,
    choice_theory,
    intertemporal_design,
    probability_theory,
    real_data,
    trips,
)

FORMULA, SETS = "chosen ~ C(mode) + time + cost", {"situation": "trip", "available": "offered"}


def logit(data, formula=FORMULA, **options):
    return mdl.ConditionalLogit.from_formula(formula, data, **SETS | options)


def test_against_statsmodels_conditional_logit():
    data = trips(90)
    offered = data[data.offered]
    design = patsy.dmatrix("C(mode) + time + cost", offered, return_type="dataframe").iloc[:, 1:]
    expected = ConditionalLogit(offered.chosen, design, groups=offered.trip).fit(
        method="newton", disp=0
    )
    for results in (logit(data).fit(), logit(offered, available=None).fit()):
        pd.testing.assert_series_equal(
            results.params, expected.params, rtol=1e-5, check_index_type=False
        )
        assert results.bse.tolist() == pytest.approx(expected.bse.tolist(), rel=1e-3)
        assert (results.llf, results.nobs) == (pytest.approx(expected.llf), 90)
        assert results.llnull == pytest.approx(-30 * np.log(2) - 60 * np.log(3))


@given(st.integers(0, 999))
def test_the_order_of_rows_and_the_cells_of_unavailable_ones_do_not_matter(seed):
    data, point = trips(12, seed), [0.3, -0.2, -0.5, -0.1]
    other = data.sample(frac=1, random_state=seed)
    other.loc[~other.offered, ["time", "cost", "chosen"]] = [0, np.nan, np.nan]
    first, second = (
        logit(rows, "chosen ~ C(mode) + np.log(time) + cost") for rows in (data, other)
    )
    assert second.loglike(point) == pytest.approx(first.loglike(point), rel=1e-12)
    pd.testing.assert_series_equal(second.predict(point).sort_index(), first.predict(point))


def test_predictions_for_sets_of_any_size():
    data = trips(20).query("mode != 'car'")
    data["chosen"] = np.tile([0, 1, 1, 0], 10)
    model = logit(data, "chosen ~ cost", available=None)
    new = pd.DataFrame({"trip": list("aaabbc"), "cost": [1, 2, 3, 1, np.nan, 5]})
    expected = [*softmax([-1, -2, -3]), np.nan, np.nan, 1]
    assert model.predict([-1], new).tolist() == pytest.approx(expected, nan_ok=True)


def test_simulated_choices_follow_the_predictions():
    model = logit(trips(6), "~ time + cost", lapse=True)
    point, drawn = [-0.05, -0.2, 0.3], model.simulate([-0.05, -0.2, 0.3], size=4000)
    assert (drawn.reshape(4000, 6, 3).sum(axis=2) == 1).all()
    assert drawn.mean(axis=0) == pytest.approx(model.predict(point), abs=0.03)
    assert model.predict([0.5, 0.5, 1])[:6].tolist() == pytest.approx([0.5, 0, 0.5, *[1 / 3] * 3])


def test_arrays_and_frequencies():
    data = trips(30).assign(n=lambda rows: 1 + rows.trip % 2)
    twice = pd.concat([data, data[data.n == 2].assign(trip=lambda rows: -rows.trip)])
    weighted = mdl.ConditionalLogit(
        data.chosen.to_numpy(),
        data[["time", "cost"]].to_numpy(),
        situation=data.trip.to_numpy(),
        available=data.offered.to_numpy(),
        freq_weights=data.n.to_numpy(),
    )
    assert weighted.loglike([-0.1, -0.2]) == pytest.approx(
        logit(twice, "chosen ~ time + cost").loglike([-0.1, -0.2])
    )
    assert len(weighted.simulate([-0.1, -0.2])) == len(twice)


def test_an_incomplete_row_takes_its_situation_along():
    data = trips(30)
    data.loc[4, "time"] = np.nan
    results = logit(data, "chosen ~ time", bounds={"time": (-1, 0)}).fit()
    assert results.llf == pytest.approx(logit(data[data.trip != 1], "chosen ~ time").fit().llf)
    assert results.nobs == 29 and "dropped as a whole" in results.summary()


def test_saved_dummies_keep_their_reference_level(tmp_path):
    data = trips(30)
    data["mode"] = pd.Categorical(data["mode"], ["rail", "bus", "car"])
    results = logit(data).fit()
    results.save(tmp_path / "fit")
    assert list(results.params.index[:2]) == ["C(mode)[T.bus]", "C(mode)[T.car]"]
    pd.testing.assert_series_equal(
        mdl.load(tmp_path / "fit").predict(data[:6]), results.fittedvalues[:6]
    )


def spoiled(row, **cells):
    data = trips(12).assign(income=lambda rows: rows.person + 1.0)
    data["chosen"] = (data["mode"] == "bus").astype(int)
    data.loc[row, list(cells)] = list(cells.values())
    return data


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: logit(spoiled(3, chosen=0)), "rows 3 .*4 .*5 .*no choice"),
        (lambda: logit(spoiled(5, chosen=1)), "rows 3 .*5 .*more than one choice"),
        (lambda: logit(spoiled(3, offered=False)), "row 3 .*not available"),
        (lambda: logit(spoiled(3, chosen=2)), "row 3 .*1 or True"),
        (
            lambda: logit(spoiled(3, time=1), "chosen ~ time + income"),
            "'income', rows 0 .*never varies",
        ),
        (lambda: logit(spoiled(3, time=1), "chosen ~ C(mode):income"), "combination of earlier"),
        (lambda: logit(spoiled(3, trip=np.nan)), "row 3 .*situation is missing"),
        (lambda: logit(spoiled(3, time=1), situation=None), "needs situation="),
        (lambda: logit(spoiled(3, time=1), noise="probit"), "two alternatives"),
        (lambda: logit(spoiled(3, person=9)).fit_each("person"), "rows 3 .*split a situation"),
        (lambda: mdl.compare([logit(trips(9))], groups="mode"), "split a situation"),
        (lambda: mdl.compare([logit(trips(9)), logit(trips(9), available=None)]), "different ways"),
    ],
)
def test_faults_name_their_rows(build, words):
    with pytest.raises(mdl.DataError, match=words):
        build()


def test_complexities_against_brute_force():
    data = trips(5)
    model = logit(data, "chosen ~ cost")
    sets = [rows.cost.to_numpy() for _, rows in data[data.offered].groupby("trip")]

    def root_information(b):
        shares = [softmax(b * cost) for cost in sets]
        return np.sqrt(sum(p @ (c - p @ c) ** 2 for p, c in zip(shares, sets, strict=True)))

    volume = integrate.quad(lambda u: root_information(np.sinh(u)) * np.cosh(u), -9, 9, limit=200)[
        0
    ]
    assert model.comp() == pytest.approx(np.log(volume / np.sqrt(2 * np.pi)), abs=1e-4)
    grid = np.sinh(np.linspace(-9, 9, 20_001))[:, None]
    shares = [softmax(grid * cost, axis=1).T for cost in sets]
    total = sum(np.prod(picks, axis=0).max() for picks in product(*shares))
    assert model.comp("nml") == pytest.approx(np.log(total), abs=1e-4)


def test_two_coefficients_against_a_grid():
    data = trips(12)
    x, offered = (
        data[["time", "cost"]].to_numpy().reshape(12, 3, 2) / [10, 2],
        data.offered.to_numpy().reshape(12, 3),
    )
    angles, total = np.linspace(0, 2 * np.pi, 3000, endpoint=False), 0
    for size in np.exp(np.arange(-5, 7, 0.4)):
        index = size * np.einsum("njk,ka->anj", x, [np.cos(angles), np.sin(angles)])
        p = softmax(np.where(offered, index, -np.inf), axis=2)
        centred = (x - np.einsum("anj,njk->ank", p, x)[:, :, None]) * np.sqrt(p)[..., None]
        flat = centred.reshape(len(angles), -1, 2)
        total += (
            0.4 * size**2 * np.sqrt(np.abs(np.linalg.det(flat.transpose(0, 2, 1) @ flat))).mean()
        )
    found = logit(data, "chosen ~ time + cost").complexity(max_draws=16_000)
    assert abs(found.value - np.log(total)) < found.error + 0.003 < 0.05


class Wide(mdl.ChoiceModel):
    design = ("has_car",)
    parameters = (mdl.Parameter("b", -5, 5),)

    def utilities(self, has_car, b):
        return np.where(has_car == 1, b, -np.inf), 0, 0


def test_a_utility_of_minus_infinity_is_no_alternative():
    has_car, chosen = np.repeat([0, 1], [8, 12]), [1, 2] * 4 + [0, 0, 1, 2] * 3
    results = Wide(chosen, has_car, alternatives=range(3)).fit()
    uniform = 8 * np.log(2) + 12 * np.log(3)
    assert results.params["b"] == pytest.approx(np.log(2), abs=1e-6)
    assert results.compression_gain() == pytest.approx(1 - results.description_length() / uniform)
    assert results.llnull == pytest.approx(results.llf)
    lapsing = Wide(None, [0], alternatives=range(3), lapse=True)
    assert lapsing.predict([1, 0.9]).iloc[0].tolist() == pytest.approx([0, 0.5, 0.5])
    with pytest.raises(mdl.DataError, match=r"row 1 \(0\).*utility is -inf"):
        Wide([1, 0, 2], [0, 0, 1], alternatives=range(3)).fit()


def test_a_binary_choice_with_one_side_unavailable():
    cls = choice_theory(lambda t, b: (np.where(t > 0, 0, -np.inf), b * t), ("b",))
    results = cls([1, 1, 0, 1, 1], [0, 0, 1, 1, 1]).fit()
    assert results.params["b"] == pytest.approx(np.log(2), abs=1e-6)
    assert results.comp() == pytest.approx(cls(None, [1, 1, 1]).comp(), abs=1e-4)


@pytest.mark.parametrize("noise", ["logit", "probit"])
def test_a_lapse_mixes_in_a_coin(noise):
    design, point = intertemporal_design(20), [0.2, 0.1]
    build = partial(mdl.IntertemporalChoice, None, design, discount=mdl.Mazur, noise=noise)
    plain = build().predict(point)
    np.testing.assert_allclose(build(lapse=True).predict([*point, 0.3]), 0.15 + 0.7 * plain)
    assert build(lapse=True, fixed={"lapse": 0}).predict(point).equals(plain)
    if noise == "logit":
        assert build(lapse=True, fixed={"lapse": 0}).comp(max_draws=2000) == build().comp(
            max_draws=2000
        )


def test_a_parameter_named_lapse_stays_the_subclasss():
    cls = probability_theory(lambda lapse: (lapse, 1 - lapse), ("lapse", 0, 1), design=())
    assert cls([0, 1, 1, 1]).fit().params["lapse"] == pytest.approx(0.25)
    with pytest.raises(mdl.DataError, match="of its own"):
        cls([0, 1], lapse=True)


def test_swissmetro():
    model = mdl.ConditionalLogit.from_formula(
        SWISSMETRO, real_data("swissmetro"), situation="situation", available="available"
    )
    results = model.fit(cov_type="cluster", cov_kwds={"groups": "person", "use_correction": False})
    slopes = ["time", "cost"]
    assert (results.llf, results.llnull) == pytest.approx((-5331.252, -6964.663), abs=1e-3)
    assert (100 * results.params[slopes]).tolist() == pytest.approx([-1.27786, -1.08379], abs=1e-5)
    assert (100 * results.bse[slopes]).tolist() == pytest.approx([0.23773, 0.16117], abs=1e-5)
    plain = np.sqrt(np.diag(np.linalg.inv(model.information(results.params))))
    assert 100 * plain[2:] == pytest.approx([0.05688, 0.05183], abs=1e-5)


@pytest.mark.parametrize("seed", [0, 5, 12])
def test_a_utility_that_looks_across_situations_is_refused(seed):
    data = {"trip": np.repeat(range(200), 3), "t": np.random.default_rng(seed).integers(1, 9, 600)}
    cls = choice_set_theory(lambda t, b: -b * t / t.max(), ("b", 0, 10))
    with pytest.raises(mdl.MDLError, match="looks across"):
        cls.from_formula("~ t", data, situation="trip").predict([3])


def test_situations_by_several_names_by_the_index_or_by_values():
    data = trips(12)
    expected = logit(data).predict([0, 0, -0.1, -0.1]).tolist()
    indexed = logit(data.set_index(["person", "trip"]), situation=["person", "trip"])
    assert indexed.predict([0, 0, -0.1, -0.1]).tolist() == expected
    with pytest.raises(mdl.DataError, match="Unknown column 'trp'"):
        logit(data, situation=["person", "trp"])
    with pytest.raises(mdl.DataError, match="situation= needs a column 'situation'"):
        logit(data, situation=data.trip.to_numpy()).predict([0, 0, 0, 0], data)
