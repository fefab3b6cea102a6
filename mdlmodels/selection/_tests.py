"""Tests between two fitted models: the likelihood ratio for nested ones, and Vuong's for others."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from mdlmodels._errors import DataError, DataWarning, NotApplicableError, listing, warn
from mdlmodels._types import Groups
from mdlmodels.data._columns import row_codes
from mdlmodels.data._doubts import keeps_doubts
from mdlmodels.data._sample import shared_groups
from mdlmodels.estimation._fit import Fit
from mdlmodels.models._rivals import ModelOrResults
from mdlmodels.numerics._arrays import Array
from mdlmodels.numerics._progress import progress
from mdlmodels.report._summary import Report, Summary
from mdlmodels.report._table import Number
from mdlmodels.results._groups import GroupResults
from mdlmodels.results._measures import Measures, kernel_of, record_of
from mdlmodels.results._summaries import facts
from mdlmodels.selection._jacobian import NOTE as JACOBIAN_NOTE
from mdlmodels.selection._jacobian import log_jacobians
from mdlmodels.selection._nesting import Embedding, embedding
from mdlmodels.selection._rivals import data_notes, kernels_of
from mdlmodels.theories._from_statsmodels import as_rival

#: Fits are found to far better than this log-likelihood.
_ACCURACY = 1e-4


class ModelTest(Report):
    """What `lr_test` and `vuong_test` return.

    Attributes
    ----------
    statistic, pvalue : float
    df : int or None
        The number of restrictions in a likelihood-ratio test.
    notes : list of str
        What the test assumes.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data)
    >>> mdl.lr_test(models["Exponential"], models["ConstantSensitivity"]).df
    1
    """

    def __init__(
        self, title: str, statistic: float, pvalue: float, df: int | None, notes: list[str]
    ) -> None:
        self._title, self.statistic, self.pvalue, self.df, self.notes = (
            title,
            statistic,
            pvalue,
            df,
            notes,
        )

    def _recipe(self) -> dict[str, Any]:
        return {name.lstrip("_"): value for name, value in vars(self).items()}

    def _restore(self, recipe: dict[str, Any]) -> None:
        ModelTest.__init__(self, **recipe)

    def summary(self) -> Summary:
        """The statistic, its p-value and the assumptions."""
        entries = {
            "Statistic": self.statistic,
            "Restrictions": self.df,
            "p-value": Number(self.pvalue),
        }
        return Summary(
            self._title, [facts({n: v for n, v in entries.items() if v is not None})], self.notes
        )


def _fits(**items: Any) -> list[Any]:
    kernels = kernels_of(items, same_data=False)
    if any(
        isinstance(item, GroupResults) or p.family.is_per_subject
        for item, p in zip(items.values(), kernels.values(), strict=True)
    ):
        raise NotApplicableError(
            "These tests need one set of parameters for all rows. Compare description lengths."
        )
    if {True, False} <= {kernel.reference.likelihood.is_continuous for kernel in kernels.values()}:
        raise DataError(
            "One model gives densities and the other probabilities, so they cannot be tested."
        )
    return [
        record_of(item if isinstance(item, Measures) else item.fit()) for item in items.values()
    ]


@progress("Testing")
def lr_test(restricted: ModelOrResults, full: ModelOrResults) -> ModelTest:
    """The likelihood-ratio test of a model against a larger one that contains it.

    Where a restriction puts a parameter on its bound, as in ``lapse = 0``, the statistic follows a
    mixture of chi-squared distributions. The number of a mixture's types cannot be tested.

    Parameters
    ----------
    restricted, full : results or models
        Of the same rows.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data)
    >>> round(mdl.lr_test(models["Exponential"], models["ConstantSensitivity"]).pvalue, 4)
    0.005
    """
    restricted, full = as_rival(restricted), as_rival(full)
    if len(kernel_of(restricted, "restricted").parts) != len(kernel_of(full, "full").parts):
        raise NotApplicableError(
            "The number of types has no likelihood-ratio test: under the smaller number a share is "
            "zero and its type is unidentified, so the statistic is not chi-squared. Use "
            "heterogeneity()."
        )
    kernels_of({"restricted": restricted, "full": full})  # which refuses different outcomes
    small, large = _fits(restricted=restricted, full=full)
    fewest, most = small.kernel.free_count, large.kernel.free_count
    if (df := most - fewest) < 1:
        raise DataError(
            f"restricted has {fewest} free parameters and full has {most}. "
            "Pass the smaller model first; for models that are not nested, use vuong_test."
        )
    if small.llf > large.llf + _ACCURACY:
        raise DataError(
            f"restricted fits better than full ({small.llf:.4f} against {large.llf:.4f}), so it is "
            "not nested in it. Check their bounds, or use vuong_test."
        )
    if (nested := embedding(large, small)) is None:
        raise DataError(
            "full cannot reproduce the predictions of restricted, so the models are not nested. "
            "Check their bounds, or use vuong_test."
        )
    statistic = 2 * max(large.llf - small.llf, 0)
    bound = nested.on_bounds
    units = "observations" if large.kernel.units.subjects is None else "subjects"
    notes = [
        f"The test assumes that the {units} "
        "are independent, that the full model is right and contains the restricted one, and that "
        "the restrictions leave every other parameter identified."
    ]
    source = large.kernel.reference.theory.settings.get("_source", {})
    if dispersion := source.get("dispersion"):
        statistic /= dispersion
        notes.append(f"The statistic is divided by the full model's dispersion, {dispersion:.4g}.")
    pvalue = stats.chi2.sf(statistic, df)
    if bound:
        fewer = stats.chi2.sf(statistic, df - 1) if df > 1 else 0.0
        pvalue = (pvalue + fewer) / 2 if statistic > 1e-6 else 1.0
        notes.append(
            f"The restrictions put {listing(bound)} on a bound, so the p-value is that of an equal "
            f"mixture of chi-squared distributions with {df - 1} and {df} degrees of freedom."
            + " With several bounds, it is an upper limit (Kodde and Palm 1986)."
            * (len(bound) > 1)
        )
    for doubt in _doubts_of_nesting(nested):
        notes.append(doubt)
        warn(doubt, DataWarning)
    if source.get("is_quasi"):
        notes.append("A ratio of quasi-likelihoods need not be chi-squared. Use wald_test.")
        warn(notes[-1], DataWarning)
    elif any(fit.request.cov_type != "nonrobust" for fit in (small, large)):
        notes.append(
            "A likelihood ratio ignores robust or clustered errors. For a robust test, use "
            "wald_test."
        )
        warn(notes[-1], DataWarning)
    notes += data_notes(map(kernel_of, (restricted, full)))
    return ModelTest("Likelihood-ratio test", statistic, float(pvalue), df, notes)


def _doubts_of_nesting(nested: Embedding) -> Iterator[str]:
    if not nested.is_certain:
        yield "Too few rows differ to tell whether full contains restricted, as the test assumes."
    if nested.idle:
        yield (
            f"Under the restrictions, {listing(nested.idle)} cannot be identified, so the "
            "statistic is not chi-squared and the p-value may be far off. Use compare()."
        )


@keeps_doubts
@progress("Testing")
def vuong_test(
    first: ModelOrResults, second: ModelOrResults, groups: Groups | None = None
) -> ModelTest:
    """Vuong's (1989) test that two models, neither nested in the other, fit equally well.

    The statistic is standard normal, and positive if `first` fits better. It makes no
    correction for complexity.

    Parameters
    ----------
    first, second : results or models
        Of the same rows.
    groups : str or array_like, optional
        Clusters of rows that may be correlated, such as subjects. By default they are those of
        the fits' clustered errors, or else a mixture's subjects.

    Examples
    --------
    >>> data = mdl.datasets.synthetic_time_weights()
    >>> models = mdl.candidates("discounting", "weight ~ delay", data)
    >>> test = mdl.vuong_test(models["Hyperbolic"], models["ConstantSensitivity"], "subject")
    >>> test.pvalue > 0.05
    True
    """
    fits = _fits(first=as_rival(first), second=as_rival(second))
    kernels = {name: fit.kernel for name, fit in zip(("first", "second"), fits, strict=True)}
    jacobians = log_jacobians(kernels)
    if groups is None:
        clusters = _own_clusters(fits)
    else:
        clusters = shared_groups((kernel.sample for kernel in kernels.values()), groups, "groups")[
            0
        ]
    (gaps, counts), (others, _) = (_unit_loglikes(fit, clusters) for fit in fits)
    gaps, count = gaps - others, counts.sum()
    if jacobians:
        by_row = jacobians["first"] - jacobians["second"]
        gaps += (
            by_row
            if clusters is None
            else np.bincount(clusters, fits[0].kernel.sample.weights * by_row)
        )
    variance = counts @ (gaps - counts @ gaps / count) ** 2 * count / max(count - 1, 1)
    if not variance > 1e-8:
        raise DataError(
            "The two fits give every unit the same likelihood, or there is only one unit. There "
            "is nothing to test."
        )
    statistic, unit = (
        float(counts @ gaps / np.sqrt(variance)),
        "observations" if clusters is None else "groups",
    )
    notes = [
        "A positive statistic favours the first model, and the p-value is two-sided. Fit alone "
        "counts, without any penalty for complexity.",
        f"The test assumes that the {count:,.0f} {unit} are independent, and that the models' best "
        "versions differ, which they need not if the models are nested or overlap.",
    ]
    small, large = sorted(fits, key=lambda fit: len(fit.params))
    if jacobians:
        notes.append(JACOBIAN_NOTE)
    elif len(small.params) < len(large.params) and embedding(large, small):
        notes.append(
            "One of these models contains the other, so the statistic is not normal. Use lr_test."
        )
        warn(notes[-1], DataWarning)
    notes += data_notes(kernels.values())
    return ModelTest("Vuong test", statistic, float(2 * stats.norm.sf(abs(statistic))), None, notes)


def _own_clusters(fits: list[Fit]) -> Array | None:
    """The coarsest of the fits' clusters and subjects, which must keep the others whole."""
    given = [own for fit in fits for own in (fit.request.clusters, fit.kernel.units.unit_of_row)]
    known = [own for own in given if own is not None]
    coarsest: Any = min(known, key=np.max, default=None)
    if any(len(row_codes([own, coarsest], len(own))[1]) > len(np.unique(own)) for own in known):
        raise DataError("The fits' clusters cross one another. Name those of the test in groups=.")
    return coarsest


def _unit_loglikes(fit: Any, clusters: Array | None) -> tuple[Array, Array]:
    """Those of the independent units, and how often each occurs."""
    (logs,) = fit.kernel.loglikes(fit.params[None])
    units = fit.kernel.units.merged(clusters)
    if clusters is None:
        return logs, units.weights
    occurs = np.bincount(clusters, fit.kernel.sample.weights) > 0
    return np.bincount(units.unit_of_row, units.weights * logs), 1.0 * occurs
