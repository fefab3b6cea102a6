"""A file from before covariates followed patsy's coding keeps its numbers."""

from pathlib import Path

import pytest

import mdlmodels as mdl


def test_its_intercept_and_its_digits_stay():
    """Commit d146890 fitted and saved covariates={"k": "0 + sex + site"}, with sites as text."""
    results = mdl.load(Path(__file__).with_name("early_coding.mdl"))
    assert list(results.params.index) == ["k:Intercept", "k:sex[T.m]", "k:site", "sigma"]
    assert results.model.loglike(results.params) == pytest.approx(11.028357496)
    assert results.params_at({"sex": "m", "site": "2"}).k[0] == pytest.approx(0.23011902)
