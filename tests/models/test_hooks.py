"""The hooks on which built-in theories rest serve a user's subclass as well."""

import numpy as np
import pytest
import statsmodels.api as sm

import mdlmodels as mdl
from mdlmodels import Parameter
from tests.storage.test_saving import through_a_file
from tests.support import Coin, Line

X = np.linspace(-2, 2, 60)
CHOSEN = (X + np.random.default_rng(0).normal(size=60) > 0) * 1


class Index(mdl.ChoiceModel):
    design, parameters = ("x",), (Parameter("a"), Parameter("b"))

    def utilities(self, x, a, b):
        return -a, b * x


def test_probit_noise_is_statsmodels_probit():
    results = through_a_file(Index(CHOSEN, X, noise="probit").fit())
    reference = sm.Probit(CHOSEN, sm.add_constant(X)).fit(disp=0)
    assert results.params.to_numpy() == pytest.approx(reference.params, abs=1e-6)
    assert results.bse.to_numpy() == pytest.approx(reference.bse, rel=1e-4)
    assert results.comp() == pytest.approx(mdl.from_statsmodels(reference).comp(), abs=0.01)
    with pytest.raises(mdl.DataError, match="needs utilities"):
        Coin([0, 1], noise="probit")
    with pytest.raises(mdl.DataError, match="Unknown noise"):
        Index(CHOSEN, X, noise="normal")


def test_a_subclass_keeps_its_own_meaning_of_noise():
    class Attribute(Index):
        noise = "probit"

    class Option(Index):
        options = {"noise": 0.0}

    logit = sm.Logit(CHOSEN, sm.add_constant(X)).fit(disp=0).llf
    assert Attribute(CHOSEN, X).fit().llf == pytest.approx(logit)
    loaded = through_a_file(Option(CHOSEN, X, noise="probit"))
    assert (loaded.noise, loaded.fit().llf) == ("probit", pytest.approx(logit))


def test_parameters_that_follow_from_an_option():
    class Polynomial(mdl.NormalModel):
        design, options = ("x",), {"degree": 1}

        def resolve_options(self):
            self.parameters = [Parameter(f"b{power}") for power in range(self.degree + 1)]

        def mean(self, x, **b):
            return sum(value * x**power for power, value in enumerate(b.values()))

        def summary_notes(self, x):
            return [f"Degree {self.degree} on {len(x)} points."]

    results = through_a_file(Polynomial(np.cos(X), X, degree=2).fit())
    assert results.params.to_numpy()[2::-1] == pytest.approx(np.polyfit(X, np.cos(X), 2), abs=1e-6)
    assert "Degree 2 on 60 points." in results.summary().notes


def test_an_area_theory_from_utilities():
    class Ideal(mdl.ProfileModel):
        outcomes, precision_parameters = (0, 1, 2, 3), ("tau",)
        parameters = (Parameter("ideal", 0.5, 1.2), Parameter("tau", 0, 9))

        def outcome_utilities(self, ideal):
            return tuple(-((outcome - ideal) ** 2) for outcome in self.outcomes)

        def probabilities(self, ideal, tau):
            odds = np.exp(tau * np.array(self.outcome_utilities(ideal)))
            return tuple(odds / odds.sum(axis=0))

    area = Ideal([1, 2]).area_theory()
    assert (area.predicted, area.k) == ((0, 1), 1)  # 0 only ties, at the bound


def test_an_area_theory_reads_its_own_spelling():
    class Offers(mdl.AreaTheory):
        outcomes, predicted = range(11), range(4, 6)

        def parse_outcome(self, cell):
            if not cell.startswith("$"):
                raise ValueError("an offer starts with $.")
            return int(cell[1:])

    assert Offers(["$5", "$1", "$4", "$4"]).fit().hit_rate == 0.75
    with pytest.raises(mdl.DataError, match=r"row 1 \('7'\): an offer starts"):
        Offers(["$5", "7"])


def test_the_range_of_a_parameter_under_restrictions():
    assert Line(None, X, tied={"a": "b"}).parameter_range("a") == (-2, 2)
    assert Line(None, X, fixed={"a": 1}, ordered=[("a", "b")]).parameter_range("b") == (1, 2)


def test_hooks_see_the_models_attributes_and_start_its_data():
    seen = []

    class Informed(Line):
        def start(self):
            seen.append((self.endog.shape, self.exog.shape))
            return {"a": self.endog.mean()}

        def mean(self, t, a, b):
            seen.append((self.nobs, len(self.free_parameters), self.sigma_range))
            return a + b * t

    Informed(X, X, sigma=0.5).fit()
    assert set(seen) == {((60,), (60, 1)), (60, 2, (0.5, 0.5))}
