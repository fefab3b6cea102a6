"""The table of operations. Each turns a study into named numbers in the table's own coding."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import mdlmodels as mdl
from tests.laws.studies import reloaded, study_of

# Two searches must reach the same log-likelihood within this, as the criteria of a tie do.
MAXIMUM = 1e-5
# For what is of first order in the estimates: predictions, statistics, and the logarithms of
# standard errors and p-values.
DERIVED = 1e-3
# Each fold's estimates have their `leeway`, and move its held-out likelihood by about as many nats.
HELD_OUT = 1e-2
# Two simulated means differ by this many standard errors less than once in a million times.
STANDARD_ERRORS = 5


@dataclass(frozen=True)
class Numbers:
    """Two of these agree if they differ by no more than the mean of their tolerances."""

    values: object
    tolerance: object = 0


def assert_agree(got, want):
    assert got.keys() == want.keys()
    for name in want:
        ours, theirs = (np.asarray(side[name].values, dtype=float) for side in (got, want))
        assert ours.shape == theirs.shape, f"{name}: {ours} for {theirs}"
        # A blank agrees with nothing, so no law can hold just because both sides are blank.
        close = np.abs(ours - theirs) <= (got[name].tolerance + want[name].tolerance) / 2
        assert close.all(), f"{name}: {ours[~close]} for {theirs[~close]}"


def leeway(errors):
    """How far estimates with these standard errors move before they lose `MAXIMUM`."""
    return np.sqrt(2 * MAXIMUM) * np.nan_to_num(np.asarray(errors)) + MAXIMUM


def sample_leeway(kind):
    return leeway(study_of(kind).fit.bse[list(kind.truth)])


@cache
def subject_leeway(kind):
    study = study_of(kind)
    each = study.fit.model.fit_each(study.groups("subject"))
    return leeway([each[subject].bse[list(kind.truth)] for subject in each.params.index])


def restored(study, params):
    return study.restore(pd.DataFrame(params))[list(study.kind.truth)]


def shift(study):
    return study.density_shift().sum()


def complexity(found):
    """It is held to three times the numerical error that it states."""
    return Numbers(found.value, 3 * found.error + MAXIMUM)


def estimates(study, results):
    return {
        "params": Numbers(restored(study, [results.params]), sample_leeway(study.kind)),
        "llf": Numbers(results.llf + shift(study), MAXIMUM),
        "bic": Numbers(results.bic - 2 * shift(study), 2 * MAXIMUM),
        "converged": Numbers(results.converged),
    }


def log_errors(study, results):
    """By the delta method, with steps of a thousandth of a standard error."""
    errors = results.bse.to_numpy()
    steps = pd.DataFrame(np.diag(errors) / 1000, columns=results.params.index)
    above = restored(study, results.params + steps).to_numpy()
    below = restored(study, results.params - steps).to_numpy()
    slopes = (above - below) * 500
    correlation = results.cov_params().to_numpy() / np.outer(errors, errors)
    return Numbers(np.log(np.diag(slopes.T @ correlation @ slopes)) / 2, DERIVED)


def clustered(study, results):
    subjects = {"groups": study.groups("subject")}
    return study.fitted(results.model, cov_type="cluster", cov_kwds=subjects)


def predictions(study, predicted):
    """Those of each observation's first occurrence, in the table's order."""
    table = pd.DataFrame(np.asarray(predicted), index=study.original.index)
    table = table[study.original["copy"] == 0].sort_index()
    return Numbers(table / study.outcome_unit, DERIVED)


def fit(study):
    return estimates(study, study.fit)


def errors(study):
    return {"errors": log_errors(study, study.fit)}


def clustered_errors(study):
    return {"errors": log_errors(study, clustered(study, study.fit))}


def bootstrap(study):
    """Two clusters allow three resamples, and 40 draws miss one of them once in 50,000 times."""
    draws = study.fit.bootstrap(40, groups=study.groups("wave"), seed=1)
    params = restored(study, draws.params).sort_values(study.kind.slope)
    tolerance = 2 * sample_leeway(study.kind)  # one wave may hold much less information
    is_new = ~(params.diff().abs() <= tolerance).all(axis=1)
    return {"draws": Numbers(params[is_new], tolerance), "failures": Numbers(draws.failures)}


def cv(study):
    """With a fold for each session, chance has no part in the folds."""
    table = mdl.compare([study.fit], folds=3, groups=study.groups("session")).table
    return {"cv": Numbers(table.cv - shift(study), HELD_OUT)}


def fit_each(study):
    each = study.fit.model.fit_each(study.groups("subject"))
    labels = study.data.subject.groupby(study.original.subject).first()
    return {
        "params": Numbers(restored(study, each.params.loc[labels]), subject_leeway(study.kind)),
        "llf": Numbers(each.llf + shift(study), len(labels) * MAXIMUM),
        "nobs": Numbers(each.nobs),
    }


def comp(study):
    return {"comp": complexity(study.fit.complexity())}


def simulate(study):
    """Moments of 400 data sets. That of the subjects' means shows what their rows share."""
    rows = study.observations()
    drawn = study.fit.model.simulate(study.fit.params, size=400, seed=1) / study.outcome_unit
    y = np.tanh(drawn / 3).reshape(400, len(rows), -1).mean(axis=2)  # open ends become finite
    means = pd.DataFrame(y.T).groupby(rows.subject.to_numpy()).mean().to_numpy().T
    terms = (y, y**2, y * rows.x.to_numpy(), y * rows.d.to_numpy())
    moments = np.array([*(term.mean(axis=1) for term in terms), means.var(axis=1)])
    spread = moments.std(axis=1) * np.sqrt(2 / 400)
    return {"moments": Numbers(moments.mean(axis=1), STANDARD_ERRORS * spread + MAXIMUM)}


def predict(study):
    return {
        "own rows": predictions(study, study.fit.predict()),
        "as new rows": predictions(study, study.fit.predict(study.exog(study.data))),
    }


def outcome_of(test):
    return Numbers([test.statistic, np.log(test.pvalue), test.df or 0], DERIVED)


def lr_test(study):
    return {"test": outcome_of(mdl.lr_test(study.no_contrast, study.fit))}


def lr_on_a_bound(study):
    """A slope of zero is at the end of its range, if it has one."""
    return {"test": outcome_of(mdl.lr_test(study.no_slope, study.fit))}


def lr_not_nested(study):
    """Whether the test refuses a larger model that has the square of x in the place of x."""
    other = study.fitted(study.build(study.data.assign(x=study.data.w)))
    try:
        mdl.lr_test(study.no_contrast, other)
    except (mdl.MDLError, UserWarning) as objection:
        return {"refused": Numbers("nest" in str(objection) or "contain" in str(objection))}
    return {"refused": Numbers(False)}


def vuong_test(study):
    rivals = study.in_order({1: study.no_slope, -1: study.no_contrast})
    sign = next(iter(rivals))  # the statistic is positive if the first fits better
    test = mdl.vuong_test(*rivals.values(), groups=study.groups("subject"))
    return {"test": Numbers([sign * test.statistic, np.log(test.pvalue)], DERIVED)}


def vuong_of_clustered_fits(study):
    fits = [clustered(study, rival) for rival in (study.no_slope, study.no_contrast)]
    return {"test": outcome_of(mdl.vuong_test(*fits))}


def compare(study):
    models = study.in_order({"full": study.fit, "no contrast": study.no_contrast})
    comparison = mdl.compare(models, folds=None)
    table = comparison.table.sort_index()
    criteria = ["aic", "bic"]
    numbers = {
        "k": Numbers(table.k),
        "distances": Numbers(table[["delta_aic", "delta_bic"]], DERIVED),
    }
    if "comp" not in study.kind.refuses:
        criteria.append("mdl")
        tolerance = max(complexity(found).tolerance for found in comparison.complexities.values())
        numbers["mdl"] = Numbers(table.mdl - shift(study), tolerance)
    winners = [table.index.isin(comparison.selected[name]) for name in criteria]
    return numbers | {"winners": Numbers(winners)}


def save(study):
    loaded = reloaded(study.fit)
    likelihood = loaded.model.loglike(loaded.params) + shift(study)
    return estimates(study, loaded) | {
        "errors": log_errors(study, loaded),
        "loglike": Numbers(likelihood, MAXIMUM),
    }


OPERATIONS = {
    operation.__name__: operation
    for operation in (
        *(fit, errors, clustered_errors, bootstrap, cv, fit_each, comp, simulate, predict, save),
        *(lr_test, lr_on_a_bound, lr_not_nested, vuong_test, vuong_of_clustered_fits, compare),
    )
}
