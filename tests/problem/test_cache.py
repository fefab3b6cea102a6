"""A result belongs to the problem that it was computed for, whatever was computed before."""

import functools
import sys
import threading
import types

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mdlmodels as mdl
from tests.support import theory

X = np.array([1.0, 2, 3])
Y = np.array([0.42, 0.78, 1.23])
STAKE = 1.0


def line_fia(slope, sigma=0.1):
    """For a mean that is a * slope, with a in (0, 1)."""
    return pytest.approx(np.log(np.linalg.norm(slope) / sigma / np.sqrt(2 * np.pi)), abs=2e-3)


@given(st.integers(1, 400))
def test_models_that_differ_in_one_row(row):
    x = np.arange(1.0, 401)
    for special in (0, row):
        cls = theory(lambda t, a, s=special: a * np.where(t == s, 200.0, 1.0), ("a", 0, 1))
        assert cls(None, x, sigma=0.1).comp() == line_fia(np.where(x == special, 200, 1))


def test_models_that_differ_only_near_a_bound():
    for extra in (0, 100):
        cls = theory(lambda t, a, e=extra: (a + e * np.maximum(a - 0.99, 0)) * t, ("a", 0, 1))
        assert cls(None, X, sigma=0.1).comp() == line_fia((1 + extra / 100) * X)


def changing(kind, monkeypatch, tmp_path):
    """A model with the mean stake * a * t, and a function that makes the stake 10."""
    cell, settings, array, file = 1.0, {"stake": 1.0}, np.ones(1), tmp_path / "stake"
    config, box = (
        types.ModuleType("config"),
        types.SimpleNamespace(stake=1.0, lock=threading.Lock()),
    )
    config.stake = 1.0
    file.write_text("1")
    stake = {
        "attribute": lambda self: self.stake,
        "class attribute": lambda self: self.stake,
        "method": lambda self: self.size(),
        "closure": lambda self: cell,
        "global": lambda self: STAKE,
        "dict": lambda self: settings["stake"],
        "array": functools.partial(lambda values, self: values[0], array),
        "module": lambda self: config.stake,
        "object": lambda self: box.stake,
        "file": lambda self: float(file.read_text()),
    }[kind]

    class Scaled(mdl.NormalModel):
        design, parameters, stake = ("t",), (mdl.Parameter("a", 0, 1),), 1.0

        def size(self):
            return 1.0

        def mean(self, t, a):
            return stake(self) * a * t

    model = Scaled(Y, X, sigma=0.1)

    def change():
        nonlocal cell
        cell = settings["stake"] = array[0] = config.stake = box.stake = 10.0
        file.write_text("10")
        monkeypatch.setattr(sys.modules[__name__], "STAKE", 10.0)
        if kind == "attribute":
            model.stake = 10.0
        elif kind == "class attribute":
            Scaled.stake = 10.0
        elif kind == "method":
            Scaled.size = lambda self: 10.0

    return model, change


SHARED = ["class attribute", "method", "closure", "global", "dict", "array", "module", "object"]


@pytest.mark.parametrize("kind", ["attribute", "file", *SHARED])
def test_a_model_follows_a_changed_constant(kind, monkeypatch, tmp_path):
    model, change = changing(kind, monkeypatch, tmp_path)
    slope = X @ Y / (X @ X)
    assert (model.comp(), model.fit().params["a"]) == (line_fia(X), pytest.approx(slope))
    change()
    assert (model.comp(), model.fit().params["a"]) == (line_fia(10 * X), pytest.approx(slope / 10))


def test_results_keep_the_attributes_of_their_fit(monkeypatch, tmp_path):
    model, change = changing("attribute", monkeypatch, tmp_path)
    before, each = model.fit(), model.fit_each([0, 0, 0])
    change()
    table = mdl.compare({"before": before, "after": model}, folds=None).table
    assert table.comp.tolist() == [line_fia(X), line_fia(10 * X)]
    assert each.comp() == line_fia(X) and before.model is model
    assert before.predict([1.0]).item() == pytest.approx(X @ Y / (X @ X))
    assert before.bse["a"] == pytest.approx(0.1 / np.linalg.norm(X))


@pytest.mark.parametrize("kind", SHARED)
def test_results_never_mix_two_definitions(kind, monkeypatch, tmp_path):
    model, change = changing(kind, monkeypatch, tmp_path)
    results, each = model.fit(), model.fit_each([0, 0, 0])
    change()
    for read in (results.description_length, results.predict, results.cov_params, each.comp):
        with pytest.raises(mdl.MDLError, match="Scaled has changed.*Fit it again"):
            read()


def test_options_and_ranges_may_change_too():
    model = theory(lambda t, a: a * t, ("a", 0, 1))(Y, X, sigma=0.1)
    model.comp()
    model.sigma, model.parameters = 0.2, (mdl.Parameter("a", 0, 3),)
    assert model.sigma_range == (0.2, 0.2) and model.comp() == line_fia(3 * X, 0.2)


def test_an_integral_is_computed_once_for_one_model_and_design():
    calls = []

    def mean(t, a):
        calls.append(1)
        return np.exp(-a * t)

    data = pd.DataFrame({"t": np.tile(X, 50), "y": np.tile(Y, 50), "id": np.arange(150) // 3})
    cls = theory(mean, ("a", 0, 2))
    model = cls(Y, X, sigma=0.1)
    comp, first = model.comp(), len(calls)
    assert model.comp() == comp and len(calls) - first <= 3
    each = cls.from_formula("y ~ t", data, sigma=0.1).fit_each("id")
    calls.clear()
    assert each.comp() == pytest.approx(50 * comp) and len(calls) < 2 * first


def test_a_problem_is_frozen_and_lasts_while_nothing_changes(time_models):
    model = time_models["Hyperbolic"]
    problem = model._problem
    str(model.fit())
    assert model._problem is problem
    with pytest.raises(AttributeError):
        problem.sample = None
