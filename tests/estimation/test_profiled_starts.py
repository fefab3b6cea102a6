"""Batched fits of logits, against an independent likelihood and a grid."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import mdlmodels as mdl
from tests.support import KINLEY, intertemporal_design, real_data, theory


def own_designs(subjects, delays, seed, rows=40):
    """Synthetic subjects who discount hyperbolically, each on trials of their own."""
    rng, size = np.random.default_rng(seed), subjects * rows
    data = pd.DataFrame({"x1": rng.integers(20, 100, size), "t1": rng.choice([0, 0, 2], size)})
    data = data.assign(x2=100, t2=data.t1 + rng.choice(np.geomspace(1, 50, delays), size))
    k, tau = (np.repeat(np.exp(rng.uniform(-4, -1, subjects)), rows) for _ in range(2))
    lead = tau * (data.x2 / (1 + k * data.t2) - data.x1 / (1 + k * data.t1))
    return data.assign(y=rng.random(size) < special.expit(lead), subject=np.arange(size) // rows)


def loglike(data, k, tau):
    x1, t1, x2, t2, y = data[["x1", "t1", "x2", "t2", "y"]].to_numpy(float).T
    lead = np.multiply.outer(
        tau, x2 / (1 + np.multiply.outer(k, t2)) - x1 / (1 + np.multiply.outer(k, t1))
    )
    return special.log_expit(lead * (2 * y - 1)).sum(axis=-1)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 999),
    delays=st.sampled_from([3, 40]),
    top=st.sampled_from([np.inf, 0.08]),
)
@pytest.mark.slow
def test_no_point_of_a_grid_beats_a_subjects_fit(seed, delays, top):
    """Few delays are looked up, and many are not."""
    data = own_designs(8, delays, seed).eval(f"t1 = t1 * {seed % 2}")
    options = {"discount": mdl.Mazur, "bounds": {"tau": (0, top)}}
    each = mdl.IntertemporalChoice.from_formula("y ~ x1 + t1 + x2 + t2", data, **options).fit_each(
        "subject"
    )
    for subject, rows in data.groupby("subject"):
        llf = each[subject].llf
        grid = loglike(rows, np.geomspace(1e-4, 100, 150), np.geomspace(1e-3, min(top, 30), 60))
        assert llf > grid.max() - 1e-5
        assert llf == pytest.approx(loglike(rows, *each.params.loc[subject]), abs=1e-7)


@pytest.mark.parametrize("discount", [mdl.Exponential, mdl.Hyperbolic, mdl.ConstantSensitivity])
def test_always_sooner_is_certain_though_both_options_are_delayed(discount):
    """That takes discounting so steep that the trials' utilities differ by many magnitudes."""
    rows = [
        (x, t, 100, t + wait) for x in (20, 50, 80) for t in (30, 90, 365) for wait in (7, 30, 180)
    ]
    model = mdl.IntertemporalChoice(np.zeros(27), rows, discount=discount)
    assert model.fit_each(np.zeros(27)).llf == pytest.approx(0, abs=1e-6)


def test_subjects_with_stakes_of_all_sizes_keep_their_fits():
    data = own_designs(24, 3, 1).assign(t1=0)
    scale = 10.0 ** (data.subject % 8 - 3)
    first, second = (
        mdl.IntertemporalChoice.from_formula("y ~ x1 + t1 + x2 + t2", rows).fit_each("subject")
        for rows in (data, data.assign(x1=data.x1 * scale, x2=data.x2 * scale))
    )
    assert [second[s].llf for s in second] == pytest.approx([first[s].llf for s in first], abs=1e-3)


@pytest.mark.parametrize("sooner", [0, 0.5])
def test_a_discount_function_may_not_look_across_rows(sooner):
    relative = theory(lambda t, k: np.exp(-k * t / t.max()), ("k", 0, np.inf))
    with pytest.raises(mdl.MDLError, match="looks across the data's rows"):
        mdl.IntertemporalChoice(
            np.arange(30) % 2, intertemporal_design(30).assign(t1=sooner), discount=relative
        ).fit()


def test_a_subclass_keeps_its_own_weight_and_utilities():
    class Slower(mdl.IntertemporalChoice):
        optional_design = ("pace",)

        def weight(self, t, pace, **parameters):
            return super().weight(t / pace, **parameters)

    class Halved(mdl.IntertemporalChoice):
        def utilities(self, x1, t1, x2, t2, tau, **parameters):
            return super().utilities(x1, t1, x2, t2, tau / 2, **parameters)

    data = own_designs(1, 3, 0, rows=400).assign(half=np.arange(400) % 2)
    terms = {Slower: " + I(2 + 0 * x1)"}
    plain, slower, halved = (
        cls.from_formula("y ~ x1 + t1 + x2 + t2" + terms.get(cls, ""), data, discount=mdl.Mazur)
        .fit_each("half")
        .params
        for cls in (mdl.IntertemporalChoice, Slower, Halved)
    )
    assert (slower / plain).to_numpy() == pytest.approx(np.array([[2, 1]] * 2), rel=0.01)
    assert (halved / plain).to_numpy() == pytest.approx(np.array([[1, 2]] * 2), rel=0.01)


def test_predictions_at_delays_that_the_data_lack():
    model = mdl.IntertemporalChoice(None, intertemporal_design(30), discount=mdl.Mazur)
    delays = np.linspace(0.5, 40, 12)
    new = pd.DataFrame({"x1": 60, "t1": 0, "x2": 100, "t2": delays})
    expected = special.expit(0.1 * (100 / (1 + 0.2 * delays) - 60))
    assert model.predict([0.2, 0.1], new)[1].to_numpy() == pytest.approx(expected)


def test_rounding_does_not_decide_ties():
    """Both options of ten trials are worth the same, however sensitive the subject is."""
    design = intertemporal_design(30).query("x1 != 70")
    ties = pd.DataFrame({"x1": 0.1 * np.arange(1, 11), "t1": 0, "t2": 3}).eval("x2 = x1 / 0.7")
    data = pd.concat([design, ties], ignore_index=True)
    chosen = np.append(design.x1 < 70, np.arange(10) % 2)

    later = theory(lambda t, c: np.select([t == 0, t == 3], [1, 0.7], c), ("c", 0, 1))
    each = mdl.IntertemporalChoice(chosen, data, discount=later).fit_each(np.zeros(len(data)))
    assert each.llf == pytest.approx(-10 * np.log(2), abs=1e-5)


def test_the_likelihood_is_exact_at_any_sensitivity():
    """Near log utility, tiny differences of huge utilities are all that there is."""
    options = {"fixed": {"delta": 1, "gamma": 1}}
    model = mdl.LotteryChoice([0], [(1, 10, 0, 1, 20, 0)], **options)
    assert model.loglike([1e-10, 1e11]) == pytest.approx(
        special.log_expit(-10 * np.log(2)), abs=1e-3
    )


@pytest.mark.parametrize("discount", [mdl.Hyperbolic, mdl.ConstantSensitivity])
@pytest.mark.slow
def test_kinley_subjects_reach_the_maxima_of_single_fits(discount):
    data = real_data("kinley")
    each = mdl.IntertemporalChoice.from_formula(KINLEY, data, discount=discount).fit_each("subject")
    for subject in [*range(1, 421, 90), 35, 146, 163, 211, 397]:
        single = each[subject].model.fit(skip_hessian=True)
        assert each[subject].llf > single.llf - 1e-3
