"""Writes a case as a user would, and scores the library's answers against the references."""

import inspect
import warnings
import zlib
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd

import mdlmodels as mdl
from tests.studies import references

VERDICTS = ("right", "told", "warned needlessly", "refused needlessly", "silently wrong")
#: So many subjects are fitted, and so many of them scored. The fitter audits half of such a batch,
#: and the other half shows what its pruned search finds alone.
SUBJECTS, SCORED = 64, 24


def class_of(case):
    names, formula = [*case.columns, *case.parameters], case.formula
    parameters = tuple(mdl.Parameter(name, *ends) for name, (_, *ends) in case.parameters.items())
    if case.family == "own":

        class Own(mdl.MDLModel):
            def loglikeobs(self, params):
                return references.log_density(formula(*self.exog.T, *params), self.endog)

            def draw(self, params, rng):
                return formula(*self.exog.T, *params).rvs(size=len(self.exog), random_state=rng)

        Own.parameters = parameters
        return Own
    base, hook, wrap = {
        "normal": (mdl.NormalModel, "mean", lambda found: found),
        "logit": (mdl.ChoiceModel, "utilities", lambda found: (0, found)),
        "binary": (mdl.ChoiceModel, "probabilities", lambda found: (1 - found, found)),
        "multinomial": (mdl.ChoiceModel, "utilities", lambda found: found),
        "distribution": (mdl.DistributionModel, "distribution", lambda found: found),
    }[case.family]
    body = {"design": case.columns, "parameters": parameters}
    if case.family == "multinomial":
        body["alternatives"] = range(len(case.predict(case.table[0])))
    assert list(inspect.signature(formula).parameters) == names
    return type("Own", (base,), body | {hook: lambda self, **given: wrap(formula(**given))})


def heard(work):
    """The result, or None if refused; and all that the user was told."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result, told = work(), []
        except mdl.MDLError as error:
            result, told = None, [str(error)]
    return result, " ".join([*told, *(str(warning.message) for warning in caught)])


def _verdict(result, told, fault, should_tell=False):
    if not told:
        return ("silently wrong", fault or "no warning") if fault or should_tell else ("right", "")
    if should_tell or (fault and result is not None):
        return "told", told
    return "refused needlessly" if result is None else "warned needlessly", told


@contextmanager
def _quietly():
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _simulate(name, case, subjects, rounds=4):
    """The model of so many synthetic subjects, each one's outcomes, and the first maxima."""
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    with _quietly():
        samples = [case.draw(rng) for _ in range(subjects)]
        maxima = [references.maximum(case, y, rounds) for y in samples[:SCORED]]
    design = pd.DataFrame(dict(zip(case.columns, case.design.values(), strict=True)))
    data = pd.concat([design.assign(y=y, id=i) for i, y in enumerate(samples)], ignore_index=True)
    formula = "y ~ " + " + ".join(case.columns)
    options = {"sigma": case.noise} if case.family == "normal" else {}
    return partial(class_of(case).from_formula, formula, data, **options), samples, maxima


def _shortfall(case, y, maximum, params, llf):
    """What is wrong with a fit, in words; empty if nothing is."""
    with _quietly():
        actual = case.loglike(np.asarray(params), y)
        height = case.loglike(maximum, y)
    if abs(actual - llf) > 1e-3 and actual > -1e299:
        return f"llf is {llf:.4f}, but {actual:.4f} at the estimates"
    return "" if llf > height - 2e-3 else f"llf {llf:.4f} for {height:.4f}"


def score_by_subject(name, case):
    """The verdict on `fit_each`, and why."""
    # scipy's distributions are slow, and only the heights of the maxima matter here.
    rounds = 1 if case.family in ("distribution", "own") else 4
    build, samples, maxima = _simulate(name, case, SUBJECTS, rounds)
    each, told = heard(lambda: build().fit_each("id"))
    faults = [
        f"subject {i}: {fault}"
        for i in range(SCORED if each else 0)
        if (fault := _shortfall(case, samples[i], maxima[i], each.params.loc[i], each[i].llf))
    ]
    return _verdict(each, told, "; ".join(faults))


def score_alone(name, case):
    """The worst verdict on one fit, its standard errors and COMP; and why."""
    build, (y,), (maximum,) = _simulate(name, case, 1)
    model = build()
    with _quietly():
        height = case.loglike(maximum, y)
    results, told = heard(model.fit)
    fault = results and _shortfall(case, y, maximum, results.params, results.llf)
    verdicts = [_verdict(results, told, fault)]
    if results and not case.rough and not results.at_bound.any() and results.llf < height + 2e-3:
        with np.errstate(all="ignore"):
            expected = references.standard_errors(case, maximum, y)
        errors, told = heard(lambda: results.bse.to_numpy())
        # Another maximum of the same height, such as an alias of a period, has other errors.
        if expected is not None and (np.abs(results.params - maximum) < expected).all():
            is_off = not np.allclose(errors, expected, rtol=0.02, atol=0) and not told
            verdicts.append(_verdict(errors, told, f"bse {errors} for {expected}" * is_off))
    if case.comp is not None:
        found, told, fault = *heard(model.complexity), ""
        if found and case.comp != "told":
            with _quietly():
                value, error = references.fia(case)
            is_off = not abs(found.value - value) < 1.5 * found.error + error
            fault = f"COMP {found.value:.4f} ± {found.error:.4f} for {value:.4f}" * is_off
        verdicts.append(_verdict(found, told, fault, case.comp == "told"))
    return max(verdicts, key=lambda verdict: VERDICTS.index(verdict[0]))
