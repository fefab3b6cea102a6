"""Six laws that every kind of model obeys in every operation.

1. Units. Outcomes and columns in millions or millionths, with ranges to match, change nothing.
2. Coding. Nor do the order of rows, subjects and models, a flipped dummy or an unused column.
3. Wrappers. Nor does a wrapper that adds nothing.
4. Batches. A subject, a fold and a resample get what `fit` gives on their rows, with its doubts.
5. New rows. A prediction does not depend on the rows that come with it.
6. Round trips. A fit recovers what `simulate` drew, and a loaded result equals the saved one.

`kinds` has the table of models, `operations` that of operations, and `studies` the ways to rewrite
a study. A cell is named like units/millions/binary/cv.
"""

import re
import warnings
from contextlib import contextmanager
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mdlmodels as mdl
from tests.laws.kinds import KINDS
from tests.laws.operations import (
    DERIVED,
    HELD_OUT,
    MAXIMUM,
    OPERATIONS,
    STANDARD_ERRORS,
    Numbers,
    assert_agree,
    complexity,
    leeway,
)
from tests.laws.panels import stacked
from tests.laws.studies import REWRITES, reloaded, study_of


def cell(name, *arguments, slow=False):
    marks = [pytest.mark.slow] if slow else []
    return pytest.param(*arguments, id=name, marks=marks)


def for_each_kind(law, operation, slow=False):
    """The cells of a law that has a test of its own. Refusals are in `test_rewritten`."""
    cells = [
        cell(f"{law}/{name}/{operation}", kind, slow=slow or operation in kind.costly)
        for name, kind in KINDS.items()
        if operation not in kind.refuses
    ]
    return pytest.mark.parametrize("kind", cells)


@cache
def baseline(kind, operation):
    return OPERATIONS[operation](study_of(kind))


def refusal(kind, what):
    error, words = kind.refuses[what]
    return pytest.raises(error, match=words)


@contextmanager
def hearing():
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        yield heard


def says_unidentified(*texts):
    return any(re.search("identif|determine|cannot tell", str(text)) for text in texts)


# Laws 1 to 3, and saved fits: a study that is written differently gives the same numbers


def rewritten_cells():
    """The default run gives each kind one rewriting in turn, and the slow run all the others.

    A kind's cells are neighbours, so that one worker gets them and fits the kind once.
    """
    rewrites = [(law, *entry) for law, table in REWRITES.items() for entry in table.items()]
    for place, (name, kind) in enumerate(KINDS.items()):
        for turn, (law, label, rewrite) in enumerate(rewrites):
            if label in kind.refuses:
                yield cell(f"{law}/{label}/{name}/refused", kind, label, rewrite, None)
            elif label not in kind.changed_by:
                for operation in OPERATIONS:
                    if operation in kind.costly and not rewrite.is_thorough:
                        continue
                    slow = turn != place % len(rewrites) or operation in kind.costly
                    arguments = (kind, label, rewrite, operation)
                    yield cell(f"{law}/{label}/{name}/{operation}", *arguments, slow=slow)


@pytest.mark.parametrize(("kind", "label", "rewrite", "operation"), list(rewritten_cells()))
def test_rewritten(kind, label, rewrite, operation):
    study = study_of(kind, rewrite)
    if label in kind.refuses:
        with refusal(kind, label):
            study.build(study.data)
    elif operation in kind.refuses:
        with refusal(kind, operation):
            OPERATIONS[operation](study)
    elif operation in study.refuses:
        with refusal(study, operation):
            OPERATIONS[operation](study)
    else:
        assert_agree(OPERATIONS[operation](study), baseline(kind, operation))


@for_each_kind("refusal", "lr_not_nested")
def test_models_that_are_not_nested_get_no_silent_test(kind):
    assert baseline(kind, "lr_not_nested")["refused"].values


@for_each_kind("wrapper/weights/rows", "bootstrap", slow=True)
def test_weights_are_resampled_as_their_rows(kind):
    """The draws' mean distance from their mean has a standard error, whatever their tails."""

    def spread(study):
        draws = study.fit.bootstrap(300, seed=1).params
        distances = (draws - draws.mean()).abs() / study.fit.bse
        pooled = distances.mean(axis=1)
        return {"spread": Numbers(pooled.mean(), STANDARD_ERRORS * np.sqrt(2) * pooled.sem())}

    assert_agree(spread(study_of(kind, REWRITES["wrapper"]["weights"])), spread(study_of(kind)))


# Law 4: batch equals single


@for_each_kind("batch/subject", "fit_each")
def test_a_subject_equals_its_own_fit(kind):
    study = study_of(kind)
    each = study.fit.model.fit_each(study.groups("subject"))
    for subject, rows in study.data.groupby("subject"):
        assert_agree(*map(subject_numbers, (each[subject], study.build(rows).fit())))
        assert each.params.loc[subject].tolist() == pytest.approx(each[subject].params.tolist())


def subject_numbers(results):
    return {
        "params": Numbers(results.params, leeway(results.bse)),
        "llf": Numbers(results.llf, MAXIMUM),
        "on a bound": Numbers(results.at_bound),
        "lacks an error": Numbers(results.bse.isna()),
        "errors": Numbers(np.log(results.bse.dropna()), 10 * DERIVED),
    }


@for_each_kind("batch/subject", "comp", slow=True)
def test_a_subject_has_the_complexity_of_its_own_rows(kind):
    study = study_of(kind)
    data = study.data[study.data.subject < 2]  # these two answer different questions
    model = study.build(data)
    if "fit_each" in kind.refuses:
        with refusal(kind, "fit_each"):
            model.fit_each(data.subject.to_numpy())
        return
    table = model.fit_each(data.subject.to_numpy()).table
    for subject, rows in data.groupby("subject"):
        alone = complexity(study.build(rows).complexity())
        assert table.comp[subject] == pytest.approx(alone.values, abs=alone.tolerance)


@for_each_kind("batch/fold", "cv")
def test_a_fold_equals_a_fit_to_its_training_rows(kind):
    study = study_of(kind)
    held_out = 0
    for session, rows in study.data.groupby("session"):
        trained = study.build(study.data[study.data.session != session]).fit()
        held_out -= study.build(rows).loglike(trained.params)
    assert_agree(baseline(kind, "cv"), {"cv": Numbers([held_out], HELD_OUT)})


def resamples(data, column):
    """Every data set that a bootstrap of the clusters in `column` can draw."""
    clusters = [rows for _, rows in data.groupby(column)]
    return [stacked(parts) for parts in combinations_with_replacement(clusters, len(clusters))]


@pytest.mark.parametrize(
    ("kind", "column"),
    [
        cell(f"batch/resample of {column}s/{name}/bootstrap", kind, column, slow=column != "wave")
        for name, kind in KINDS.items()
        for column in kind.resampled
    ],
)
def test_a_resample_equals_a_fit_to_its_rows(kind, column):
    """Each draw is a maximum of one possible resample, however it labels a mixture's types."""
    study = study_of(kind)
    fits = [study.build(rows).fit() for rows in resamples(study.data, column)]
    draws = study.fit.bootstrap(40, groups=study.groups(column), seed=1)
    distinct = draws.params[~draws.params.round(8).duplicated()]
    shortfalls = np.array(
        [[fit.llf - fit.model.loglike(draw) for fit in fits] for _, draw in distinct.iterrows()]
    )
    reached = np.abs(shortfalls) < MAXIMUM
    assert reached.any(axis=1).all(), f"draws fall short by {shortfalls.min(axis=1)}"
    assert reached.any(axis=0).sum() > len(fits) / 2
    assert draws.failures == 0


def with_a_rare_dummy(study):
    """Only subject 0 has rows with d = 1, so no rows without it identify the contrast."""
    data = study.data.assign(d=study.data.d * (study.data.subject == 0))
    return data, study.build(data)


@for_each_kind("doubt/single", "fit", slow=True)
def test_a_fit_doubts_what_its_rows_do_not_identify(kind):
    """The three tests below ask the batches for the same doubt."""
    study = study_of(kind)
    with hearing() as heard:
        try:
            results = study.build(study.data.assign(d=0)).fit()
        except mdl.DataError as error:
            assert re.search("constant|identif|collinear", str(error))
        else:
            assert np.isnan(results.bse[kind.contrast])
            assert says_unidentified(results.summary(), *heard)


@for_each_kind("doubt/subject", "fit_each")
def test_a_subject_that_identifies_no_contrast_is_marked(kind):
    study = study_of(kind)
    data = study.data[study.data.subject.isin([0, 2])]
    data = data.assign(d=data.d * (data.subject == 0))
    with hearing() as heard:
        each = study.build(data).fit_each(data.subject.to_numpy())
        contrasts = each.params[kind.contrast]
    assert np.isfinite(contrasts[0])
    assert np.isnan(contrasts.get(2, np.nan)) or says_unidentified(*heard), contrasts[2]


@for_each_kind("doubt/fold", "cv")
def test_a_fold_that_identifies_no_contrast_is_marked(kind):
    study = study_of(kind)
    _, model = with_a_rare_dummy(study)
    with hearing():
        comparison = mdl.compare([model], folds=3, groups=study.groups("session"))
    notes = [note for note in comparison.notes if re.search(r"\bcv\b|fold|ross-valid", note)]
    assert says_unidentified(*notes), f"cv is {comparison.table.cv.iloc[0]}, with the notes {notes}"


@for_each_kind("doubt/resample", "bootstrap")
def test_a_resample_that_identifies_no_contrast_is_left_out(kind):
    """Of the three resamples of two waves, that of the second wave alone lacks subject 0."""
    study = study_of(kind)
    data, model = with_a_rare_dummy(study)
    contrast = kind.contrast
    identified = [study.build(rows).fit() for rows in resamples(data, "wave")[:2]]
    with hearing():
        draws = model.fit().bootstrap(40, groups=study.groups("wave"), seed=1)
    kept = draws.params.dropna(subset=contrast)
    matches = [
        np.abs(kept[contrast] - fit.params[contrast]) <= leeway(fit.bse[contrast])
        for fit in identified
    ]
    assert 20 < len(kept) < 40, f"{len(kept)} of 40 draws are kept, and a quarter lack subject 0"
    assert np.any(matches, axis=0).all()
    assert says_unidentified(draws.summary())


# Law 5: new rows


def assert_company_is_irrelevant(study, results):
    data = study.data
    together = pd.DataFrame(np.asarray(results.predict(study.exog(data))), index=data.index)
    assert together.to_numpy().ravel() == pytest.approx(np.ravel(results.predict()), rel=1e-9)
    first = data[data.unit == data.unit.iloc[0]]
    strangers = data.assign(x=100 * data.x, d=1, unit=data.unit + 10_000, subject=-1)
    companies = [
        first,
        data[data.d == 1],
        data[::-1],
        pd.concat([strangers.set_axis(-1 - data.index), first]),
    ]
    for rows in companies:
        predicted = pd.DataFrame(np.asarray(results.predict(study.exog(rows))), index=rows.index)
        known = rows.index[rows.index >= 0]
        assert predicted.loc[known].to_numpy() == pytest.approx(together.loc[known].to_numpy())


@for_each_kind("new rows/columns", "predict")
def test_a_prediction_ignores_the_other_rows(kind):
    study = study_of(kind)
    assert_company_is_irrelevant(study, study.fit)
    assert_company_is_irrelevant(study, reloaded(study.fit))


def formula_cells(law, slow=False):
    """For the kinds whose `predict` applies a formula to new rows."""
    cells = [
        cell(f"{law}/{name}/predict", kind, slow=slow)
        for name, kind in KINDS.items()
        if not kind.to_exog and "predict" not in kind.refuses
    ]
    return pytest.mark.parametrize("kind", cells)


@formula_cells("new rows/centred", slow=True)
def test_a_centred_term_remembers_the_mean_of_the_fitted_rows(kind):
    study = study_of(kind)
    results = study.build(study.data, terms={"x": "center(x)", "d": "center(d)"}).fit()
    assert_company_is_irrelevant(study, results)
    assert_company_is_irrelevant(study, reloaded(results))


@formula_cells("new rows/across rows")
def test_a_term_that_looks_across_rows_keeps_its_fitted_meaning(kind):
    study = study_of(kind)
    rows = study.data[study.data.d == 1]
    results = study.build(study.data, terms={"d": "I(d - d.mean())"}).fit()
    alone = np.asarray(results.predict(rows))
    assert alone == pytest.approx(np.asarray(results.predict())[rows.index])


# Law 6: round trips


@for_each_kind("round trip/simulated", "simulate")
def test_a_fit_recovers_what_was_simulated(kind):
    study = study_of(kind)
    design = stacked([study.data] * 25)
    truth = pd.Series(kind.truth, dtype=float)
    drawn = study.build(design).simulate(truth, seed=1).reshape(len(design), -1)
    model = study.build(design.assign(**dict(zip(kind.outcomes, drawn.T, strict=True))))
    results = model.fit()
    assert ((results.params - truth).abs() < STANDARD_ERRORS * results.bse).all()
    assert 0 <= 2 * (results.llf - model.loglike(truth)) < stats.chi2.isf(1e-6, len(truth))


def saved_bootstrap(study):
    return study.fit.bootstrap(10, groups=study.groups("wave"))


#: For each operation, its result and the attributes that a file must keep to the last digit.
SAVED = {
    "fit": (lambda study: study.fit, ["params", "llf", "bse", "at_bound", "nobs"]),
    "errors": (lambda study: study.fit.model.fit(cov_type="HC1"), ["bse", "cov_type"]),
    "bootstrap": (saved_bootstrap, ["params", "bse", "failures"]),
    "fit_each": (lambda s: s.fit.model.fit_each(s.groups("subject")), ["params", "llf"]),
    "comp": (lambda study: study.fit.complexity(), ["value", "error", "notes"]),
    "lr_test": (lambda s: mdl.lr_test(s.no_slope, s.fit), ["pvalue", "df", "notes"]),
    "vuong_test": (lambda s: mdl.vuong_test(s.no_slope, s.no_contrast), ["statistic", "pvalue"]),
    "compare": (lambda s: mdl.compare([s.fit, s.no_contrast]), ["table", "selected", "notes"]),
}


@pytest.mark.parametrize(
    ("kind", "operation"),
    [
        cell(
            f"round trip/result/{name}/{operation}", kind, operation, slow=operation in kind.costly
        )
        for name, kind in KINDS.items()
        for operation in SAVED
        if operation not in kind.refuses
    ],
)
def test_a_loaded_result_equals_the_saved_one(kind, operation):
    compute, attributes = SAVED[operation]
    saved = compute(study_of(kind))
    loaded = reloaded(saved)
    for attribute in attributes:
        ours, theirs = getattr(loaded, attribute), getattr(saved, attribute)
        assert ours.equals(theirs) if hasattr(ours, "equals") else ours == theirs, attribute
