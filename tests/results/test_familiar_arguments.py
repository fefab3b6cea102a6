"""What statsmodels and scipy let users pass either works or gets a clear error."""

import io

import numpy as np
import pytest
from scipy import stats

import mdlmodels as mdl

DATA = mdl.datasets.synthetic_time_weights()[:120]
MODEL = mdl.Mazur.from_formula("weight ~ delay", DATA)


@pytest.fixture(scope="module", params=[MODEL, mdl.Mixture(MODEL, "subject", 2, ["sigma"])])
def results(request):
    seen = []
    fitted = request.param.fit(None, "bfgs", 200, True, False, seen.append, False)
    assert np.array_equal(seen, [fitted.params])
    return fitted


def test_bootstrap(results):
    draws = results.bootstrap(5, "nm", 0, 1, rng=3)
    assert draws.params.equals(results.bootstrap(5, seed=3, store=False).params)
    assert np.array_equal(results.bootstrap_results, draws.params)
    assert results.bootstrap(2, rng=np.random.RandomState(0)).nrep == 2


def test_chosen_parameters(results):
    expected = results.conf_int().loc[["sigma"]]
    place = list(results.params.index).index("sigma")
    assert results.conf_int(0.05, [place]).equals(expected)
    assert results.conf_int(cols="sigma").equals(expected)
    assert results.cov_params(column="sigma") == pytest.approx(results.bse["sigma"] ** 2)
    with pytest.raises(mdl.DataError, match="position"):
        results.conf_int(cols=[9])


def test_what_has_no_meaning_is_named(results):
    with pytest.raises(mdl.DataError, match="linear"):
        results.predict(linear=True)
    with pytest.raises(mdl.DataError, match="a column for each"):
        results.cov_params(np.ones(9))
    with pytest.raises(mdl.DataError, match="drop_cols"):
        mdl.Mazur.from_formula("weight ~ delay", DATA, None, ["delay"])


def test_remove_data_says_that_the_data_stay(results):
    with pytest.warns(mdl.DataWarning, match="removes nothing"):
        results.save(file := io.BytesIO(), remove_data=True)
    assert mdl.load(file).llf == results.llf


@pytest.mark.skipif(not hasattr(stats, "Uniform"), reason="needs scipy 1.15")
def test_truth_may_be_one_of_scipys_newer_distributions():
    models = [c.from_formula("~ delay", DATA, sigma=0.1) for c in (mdl.Mazur, mdl.Exponential)]
    new, old = (
        mdl.recovery(models, {"Mazur": {"k": k}}, 10, folds=None)
        for k in (stats.Uniform(a=0.1, b=0.3), (0.1, 0.3))
    )
    assert str(new.summary()) == str(old.summary())
    for wrong in (stats.Uniform, stats.beta, stats.Uniform(a=[0, 1], b=2)):
        with pytest.raises(mdl.DataError, match="one number"):
            mdl.recovery(models, {"Mazur": {"k": wrong}}, 10)
