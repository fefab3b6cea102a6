import copy
import io
import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import mdlmodels as mdl
from tests.support import LOTTERIES, ROOT, Power, intertemporal_design

FIXTURES = ROOT / "tests" / "fixtures" / "version_1"


def through_a_file(item):
    stream = io.BytesIO()
    item.save(stream)
    return mdl.load(io.BytesIO(stream.getvalue()))


ROUTES = [through_a_file, copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item))]


def fits():
    def months(years):
        return 12 * years

    data = mdl.datasets.synthetic_time_weights().set_index(["subject", "delay"], drop=False)
    data.iloc[3, 2] = np.nan
    design = intertemporal_design(30)
    choices = np.where(
        design.x1 < 100 / (1 + 0.1 * design.t2) + 20 * (design.index % 3 - 1), "later", "now"
    )
    social = mdl.InequityAversion.from_formula(
        "strategy ~ 1", mdl.datasets.miettinen2020(), beliefs=(0.5, 0.2)
    )
    yield Power.from_formula("weight ~ I(np.abs(months(delay)))", data).fit(
        cov_type="cluster", cov_kwds={"groups": "subject"}
    )
    yield mdl.DualTheory(
        LOTTERIES.z + 0.1, LOTTERIES[["z", "x", "p"]], weighting="tversky-kahneman", steps=20
    ).fit()
    yield mdl.IntertemporalChoice(
        choices, design, discount=mdl.Mazur, alternatives=("now", "later")
    ).fit()
    yield mdl.from_statsmodels(
        smf.ols("weight ~ delay", data.reset_index(drop=True)).fit(), (-1, 1)
    )
    yield social.fit()
    yield social.area_theory("single").fit()
    yield mdl.RationalChoice(["aba", "abc"], menus=["ab", "bc", "ac"]).fit()
    yield mdl.FiniteModel([1, 7], distributions=mdl.datasets.grid_example()["M1"]).fit()
    yield mdl.Mazur.from_formula("weight ~ delay", data, steps=50).fit_each("subject")


@pytest.mark.parametrize("route", ROUTES)
def test_results_and_models_survive(route):
    for results in fits():
        assert str(route(results)) == str(results)
        assert route(results.model).comp() == results.model.comp()


@pytest.mark.parametrize("route", ROUTES)
def test_comparisons_survive(route, time_data):
    models = mdl.candidates("discounting", "weight ~ delay", time_data, steps=100)
    comparison = mdl.compare(models, groups="subject")
    again = route(comparison)
    pd.testing.assert_frame_equal(again.table, comparison.table, check_index_type=False)
    assert str(again.estimates()) == str(comparison.estimates())
    assert str(again.bootstrap(20)) == str(comparison.bootstrap(20))
    classification = mdl.classify(models, "subject", folds=2)
    assert str(route(classification)) == str(classification)


def test_a_file_holds_no_other_column_and_no_other_row(time_data, tmp_path):
    data = time_data.assign(address="12 Secret Lane")
    model = mdl.Mazur.from_formula("weight ~ I(delay * 2)", data, steps=100)
    model.fit_each("subject")[5].save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        content = b"".join(archive.read(name) for name in archive.namelist())
        assert not [name for name in archive.namelist() if name.endswith("pickle")]
    assert not any(word in content for word in (b"Secret", b"address", b"subject"))
    assert data.weight[24].tobytes() in content and data.weight[0].tobytes() not in content


def test_a_new_process_predicts_the_same(tmp_path):
    script = """
import numpy as np, mdlmodels as mdl
class Own(mdl.NormalModel):
    design, parameters = ("t",), (mdl.Parameter("r", 0, 9),)
    def mean(self, t, r): return np.exp(-r * t * self.speed)
def twice(t): return 2 * t
data = mdl.datasets.synthetic_time_weights()
model = Own.from_formula("weight ~ I(center(twice(delay)) + 4)", data)
model.speed = 3
results = model.fit()
results.save("fit.mdl")
"""
    show = "print(results.predict({'delay': [0.7, 9]}).tolist(), results.comp())"
    outputs = [
        subprocess.run(
            [sys.executable, "-c", code + show],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        for code in (script, "import mdlmodels as mdl\nresults = mdl.load('fit.mdl')\n")
    ]
    assert outputs[0] == outputs[1] and outputs[0].startswith("[0.")


def test_a_failed_save_leaves_the_old_file(time_models, tmp_path, monkeypatch):
    path = tmp_path / "fit.mdl"
    path.write_text("precious")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="fit.mdl"):
        time_models["Exponential"].save(path)
    assert path.read_text() == "precious" and list(tmp_path.iterdir()) == [path]


def test_foreign_and_future_files_are_refused(tmp_path):
    (tmp_path / "other").write_bytes(pickle.dumps([1]))
    with pytest.raises(mdl.MDLError, match="not a file that mdlmodels saved"):
        mdl.load(tmp_path / "other")
    with zipfile.ZipFile(tmp_path / "future", "w") as archive:
        archive.writestr("mdlmodels.json", json.dumps({"format_version": 99, "content": None}))
    with pytest.raises(mdl.MDLError, match="version 99.*Upgrade"):
        mdl.load(tmp_path / "future")


def test_files_of_format_version_1_open():
    """Never write these files again: they stand for what users have saved."""
    comparison = mdl.load(FIXTURES / "comparison-v1.mdl")
    assert comparison.selected["mdl"] == ["Hyperbolic"]
    results = comparison.results["Hyperbolic"]
    assert results.predict({"delay": [1]}).item() == pytest.approx(
        1.62921 ** (-0.23046 / 0.62921), abs=1e-5
    )
    assert (results.bse["alpha"], results.comp()) == pytest.approx((0.0551, 7.3417), abs=1e-3)
    social = mdl.load(FIXTURES / "social-v1.mdl")
    assert social.table.compression_gain.tolist() == pytest.approx([0.107, -0.067], abs=1e-3)
    assert social.results["area"].predictive_success() == pytest.approx(0.177, abs=1e-3)
    classification = mdl.load(FIXTURES / "classification-v1.mdl")
    assert (
        classification.counts.sum().tolist() == [5] * 4
        and classification.results["Hyperbolic"][2].nobs == 6
    )


class Reordered(mdl.NormalModel):
    design, parameters = ("u", "v"), (mdl.Parameter("a", -9, 9), mdl.Parameter("b", -9, 9))

    def mean(self, u, v, a, b):
        return a * u + b * v


def test_estimates_and_columns_are_held_by_name(monkeypatch, tmp_path):
    data = LOTTERIES.assign(y=2 * LOTTERIES.x - LOTTERIES.z + 0.1 * LOTTERIES.p)
    model = Reordered.from_formula("y ~ x + z", data, sigma=0.1)
    results, each = model.fit(), model.fit_each(data.p)
    results.save(tmp_path / "fit")
    each.save(tmp_path / "each")
    expected = results.params.to_dict(), results.bse.to_dict(), results.predict(data).tolist()
    monkeypatch.setattr(Reordered, "parameters", Reordered.parameters[::-1])
    monkeypatch.setattr(Reordered, "design", ("v", "u"))
    loaded = mdl.load(tmp_path / "fit")
    assert (
        loaded.params.to_dict(),
        loaded.bse.to_dict(),
        loaded.predict(data).tolist(),
    ) == expected
    assert mdl.load(tmp_path / "each").params.a.tolist() == each.params.a.tolist()
    monkeypatch.setattr(Reordered, "parameters", (mdl.Parameter("c"), mdl.Parameter("b")))
    monkeypatch.setattr(Reordered, "mean", lambda self, u, c, b: c * u + b)
    with pytest.raises(mdl.MDLError, match="estimates of a, b, but .* now has c, b"):
        mdl.load(tmp_path / "fit")


def test_loading_leaves_a_live_class_alone(tmp_path):
    factor = 1

    class Slope(mdl.NormalModel):
        design, parameters = ("t",), (mdl.Parameter("a", 0, 5),)

        def mean(self, t, a):
            return factor * a * t

    def slope(model):
        return round(model.fit().params["a"], 6)

    Slope([2, 4], [1, 2], sigma=1).fit().save(tmp_path / "fit")
    assert type(mdl.load(tmp_path / "fit").model) is Slope
    factor = 2
    assert slope(Slope([2, 4], [1, 2], sigma=1)) == 1
    loaded = mdl.load(tmp_path / "fit")
    assert (slope(loaded.model), slope(Slope([2, 4], [1, 2], sigma=1))) == (2, 1)


def test_a_class_may_hold_a_fit_of_itself():
    earlier = []

    class Warm(Power):
        def start(self):
            return [fit.params.drop("sigma").to_dict() for fit in earlier]

    data = mdl.datasets.synthetic_time_weights()
    earlier.append(Warm.from_formula("weight ~ delay", data).fit())
    results = Warm.from_formula("weight ~ delay", data[:60]).fit()
    results.model.remark = "second wave"
    loaded = through_a_file(results)
    assert (loaded.model.fit().llf, loaded.model.remark) == (
        pytest.approx(results.llf),
        "second wave",
    )
