"""Every kind of task has all that a model has. Each study is checked against single fits."""

import pickle
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special

import mdlmodels as mdl
from tests.support import choice_theory, free, lottery_term, many_outcomes, trips

DELAYS = pd.DataFrame({"t": np.tile([1.0, 2, 4, 8], 30), "person": np.repeat(range(5), 24)})
PAIRS = pd.concat([many_outcomes(6)] * 30, ignore_index=True).assign(person=np.repeat(range(5), 36))
TRIPS = pd.concat(
    [trips(6).assign(person=i // 6, trip=lambda d, i=i: d.trip + 6 * i) for i in range(30)],
    ignore_index=True,
)
LINEAR = {"alpha": 1, "delta": 1, "gamma": 1}
SETS = {"situation": "trip", "available": "offered"}
#: The class, the formula, the design, the options, a truth, and what a smaller rival fixes.
TASKS = {
    "lapses on lotteries": (
        mdl.LotteryChoice,
        f"y ~ {lottery_term('a')} + {lottery_term('b')}",
        PAIRS,
        {"lapse": True, "fixed": LINEAR, "bounds": {"tau": (0, 0.5)}},
        {"tau": 0.3, "lapse": 0.3},
        {"lapse": 0},
    ),
    "choice sets": (
        mdl.ConditionalLogit,
        "y ~ time + cost",
        TRIPS,
        SETS,
        {"time": -0.04, "cost": -0.4},
        {"cost": 0},
    ),
    "intervals": (
        mdl.Mazur,
        "interval(low, high) ~ t",
        DELAYS,
        {"cuts": [0.3, 0.5, 0.7]},
        {"k": 0.3, "sigma": 0.15},
        {"k": 0.2},
    ),
    "censoring": (
        mdl.Mazur,
        "y ~ t",
        DELAYS,
        {"censored": (0.3, 0.8), "steps": 20},
        {"k": 0.3, "sigma": 0.15},
        {"k": 0.2},
    ),
}


@pytest.fixture(scope="module", params=TASKS)
def task(request):
    cls, formula, design, options, truth, held = TASKS[request.param]
    drawn = cls.from_formula(formula[formula.index("~") :], design, **options).simulate(truth)
    data = design.assign(
        **({"y": drawn} if drawn.ndim == 1 else {"low": drawn[:, 0], "high": drawn[:, 1]})
    )

    def build(rows=data, small=False):
        fixed = options.get("fixed", {}) | (held if small else {})
        return cls.from_formula(formula, rows, **options | {"fixed": fixed})

    return SimpleNamespace(build=build, data=data, truth=truth, results=build().fit())


def test_the_truth_is_recovered_and_all_errors_agree(task):
    results = task.results
    assert (abs(results.params - pd.Series(task.truth)) < 3 * results.bse).all()
    robust, resampled = results.model.fit(cov_type="HC0").bse, results.bootstrap(100).params
    assert robust.tolist() == pytest.approx(results.bse.tolist(), rel=0.35)
    assert (resampled.quantile(0.1) < results.params).all() and (
        results.params < resampled.quantile(0.9)
    ).all()
    assert results.model.fit(cov_type="cluster", cov_kwds={"groups": "person"}).n_groups == 5


def test_the_measures_and_a_comparison(task):
    results = task.results
    table = mdl.compare({"full": results, "small": task.build(small=True)}, groups="person").table
    assert np.isfinite(table.to_numpy(float)).all()
    row = [
        results.comp(),
        results.description_length(),
        results.compression_gain(),
        results.completeness(),
    ]
    assert table.loc[
        "full", ["comp", "mdl", "compression_gain", "completeness"]
    ].tolist() == pytest.approx(row)
    assert 0 < results.compression_gain() < 1 and 0.5 < results.completeness() < 1


@pytest.mark.parametrize("task", ["choice sets", "intervals", "censoring"], indirect=True)
def test_the_nml_is_near_fia(task):
    """FIA leaves out terms that vanish as the sample grows. Here they are below 0.1."""
    nml = task.results.complexity("nml", tolerance=0.05)
    assert abs(nml.value - task.results.comp()) < 0.1 + 2 * nml.error <= 0.2


@pytest.mark.parametrize("task", ["lapses on lotteries"], indirect=True)
def test_the_nml_of_lapses_against_a_grid(task):
    """Many estimates lie on a bound, so that FIA is 0.7 too low, and no reference."""
    pairs, rng = PAIRS[:6], np.random.default_rng(0)
    gain = sum(
        pairs[f"bp{i}"] * pairs[f"bx{i}"] - pairs[f"ap{i}"] * pairs[f"ax{i}"] for i in range(3)
    )
    grid = np.meshgrid(0.5 * np.linspace(0, 1, 60) ** 2, np.linspace(0, 1, 50) ** 2)
    tau, lapse = (axis.reshape(-1, 1) for axis in grid)
    chance = lapse / 2 + (1 - lapse) * special.expit(tau * gain.to_numpy())
    # Data sets come from the grid's average distribution, and are weighted to count once each.
    wins = rng.binomial(30, chance[rng.integers(len(chance), size=3000)])
    loglikes = wins @ np.log(chance.T) + (30 - wins) @ np.log1p(-chance.T)
    weights = 1 / np.exp(loglikes - loglikes.max(axis=1, keepdims=True)).mean(axis=1)
    grid_error = weights.std() / weights.mean() / np.sqrt(len(weights))
    nml = task.results.complexity("nml", tolerance=0.05)
    assert abs(nml.value - np.log(weights.mean())) < 3 * np.hypot(nml.error, grid_error) < 0.1


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.PerfectSeparationWarning")
def test_fits_by_subject(task):
    found = mdl.classify(
        {"full": task.build(), "small": task.build(small=True)}, by="person", folds=2
    )
    alone = task.build(task.data[task.data.person == 3]).fit()
    assert found.counts["mdl"].sum() == 5
    assert found.results["full"].table.loc[3, ["llf", "comp"]].tolist() == pytest.approx(
        [alone.llf, alone.comp()], abs=1e-4
    )
    assert found.results["full"][3].fittedvalues.index.equals(alone.fittedvalues.index)


def test_recovery(task):
    rivals = {"full": task.build(), "small": task.build(small=True)}
    assert (
        mdl.recovery(rivals, {"full": task.truth}, n_sims=20, folds=2).rates.loc["full", "aic"]
        > 0.5
    )


def test_saving_predicting_and_plotting(task, tmp_path):
    results, rows = task.results, task.data[:12]
    results.save(tmp_path / "fit")
    for copy in (mdl.load(tmp_path / "fit"), pickle.loads(pickle.dumps(results))):
        assert copy.model.loglike(copy.params) == pytest.approx(results.llf, rel=1e-12)
        assert copy.predict(rows).equals(results.fittedvalues[:12])
        assert str(copy.summary()) == str(results.summary())
    curve, observed = results.plot(Figure().subplots()).lines
    assert np.ptp(curve.get_ydata()) == pytest.approx(np.ptp(observed.get_ydata()), abs=0.2)


def test_a_separated_fold_is_noted_and_an_outlier_is_not():
    cls = choice_theory(lambda t, a, b: (0, a + b * t), *free("a b"))
    t = np.arange(-10.0, 10)
    y = (t >= 0) != (t == 5)
    notes = " ".join(mdl.compare([cls(y, t)]).notes)
    assert re.search(
        "In 1 of 5 folds the model separates the training rows.*Do not rank by cv", notes
    )
    both = cls(np.tile(y, 2), np.tile(t, 2))
    assert "In 2 groups a model separates" in " ".join(
        mdl.classify([both], np.repeat([1, 2], 20)).notes
    )
    t = np.append(np.tile([-1.0, 1], 1000), 15)
    y = np.append((np.arange(2000) % 16 < 2) != (t[:-1] > 0), False)
    assert "separates" not in " ".join(mdl.compare([cls(y, t)]).notes)
