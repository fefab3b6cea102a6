"""Writes a case as a user would, and scores the library's answers against the references."""

import inspect
import warnings
import zlib

import numpy as np
import pandas as pd

import mdlmodels as mdl
from tests.studies import references

VERDICTS = ("right", "told", "warned needlessly", "refused needlessly", "silently wrong")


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


def score(name, case):
    """The worst verdict on the fit, its standard errors, fits by subject and COMP; and why."""
    rng, options = np.random.default_rng(zlib.crc32(name.encode())), {}
    if case.family == "normal":
        options["sigma"] = case.noise
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        samples = [case.draw(rng) for _ in range(3)]
        maxima = [references.maximum(case, y) for y in samples]
        heights = np.array([case.loglike(*pair) for pair in zip(maxima, samples, strict=True)])
    design = pd.DataFrame(dict(zip(case.columns, case.design.values(), strict=True)))
    data = pd.concat([design.assign(y=y, id=i) for i, y in enumerate(samples)], ignore_index=True)
    cls, formula = class_of(case), "y ~ " + " + ".join(case.columns)
    model = cls.from_formula(formula, data[data.id == 0], **options)

    def shortfall(params, llf, number):
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            actual = case.loglike(np.asarray(params), samples[number])
        if abs(actual - llf) > 1e-3 and actual > -1e299:
            return f"llf is {llf:.4f}, but {actual:.4f} at the estimates"
        return f"llf {llf:.4f} for {heights[number]:.4f}" * bool(not llf > heights[number] - 2e-3)

    results, told = heard(model.fit)
    verdicts = [_verdict(results, told, results and shortfall(results.params, results.llf, 0))]
    if (
        results
        and not case.rough
        and not results.at_bound.any()
        and results.llf < heights[0] + 2e-3
    ):
        with np.errstate(all="ignore"):
            expected = references.standard_errors(case, maxima[0], samples[0])
        errors, told = heard(lambda: results.bse.to_numpy())
        # Another maximum of the same height, such as an alias of a period, has other errors.
        if expected is not None and (np.abs(results.params - maxima[0]) < expected).all():
            is_off = not np.allclose(errors, expected, rtol=0.02, atol=0) and not told
            verdicts.append(_verdict(errors, told, f"bse {errors} for {expected}" * is_off))
    each, told = heard(lambda: cls.from_formula(formula, data, **options).fit_each("id"))
    faults = [shortfall(each.params.loc[i], each[i].llf, i) for i in each or ()]
    verdicts.append(_verdict(each, told, " ".join(f"by subject, {f}" for f in faults if f)))
    if case.comp is not None:
        found, told, fault = *heard(model.complexity), ""
        if found and case.comp != "told":
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                value, error = references.fia(case)
            is_off = not abs(found.value - value) < 1.5 * found.error + error
            fault = f"COMP {found.value:.4f} ± {found.error:.4f} for {value:.4f}" * is_off
        verdicts.append(_verdict(found, told, fault, case.comp == "told"))
    return max(verdicts, key=lambda verdict: VERDICTS.index(verdict[0]))
