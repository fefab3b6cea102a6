"""Models in which each subject gives one outcome, and has parameters of its own."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from mdlmodels._errors import DataError, MDLError, NotApplicableError, does_not_apply, listing, warn
from mdlmodels.data._labels import read_labels
from mdlmodels.estimation._fit import check_fit_options
from mdlmodels.estimation._outcomes import outcome_fits
from mdlmodels.families._family import Family
from mdlmodels.families.profile._area import AreaFamily
from mdlmodels.families.profile._family import LISTING_LIMIT, FiniteFamily, ProfileFamily
from mdlmodels.models._model import MDLModel, describe_rows
from mdlmodels.problem._theory import without_data
from mdlmodels.results._measures import problem_of
from mdlmodels.results._profile import AreaResults, FiniteResults, ProfileResults

#: Every outcome needs a fit of its own, and each fit computes every outcome's probability.
OUTCOME_LIMIT = 1024
_NO_PARAMETERS = "It has no continuous parameters: see the results' nml_distribution."


class ProfileModel(MDLModel):
    """Each row is a subject with one outcome from a finite set, and parameters of its own.

    A subclass declares `outcomes` (at most 1,024) and `parameters`, and writes
    ``probabilities``: a tuple with one array an outcome. They must sum to 1, unless the class
    sets ``normalized = False``. COMP is the exact Shtarkov sum for one subject. For
    `area_theory` it may add ``outcome_utilities``, a tuple like the probabilities, and name in
    `precision_parameters` those that only say how noisy the choice is.

    Parameters
    ----------
    outcomes : sequence
        The possible outcomes, if the class does not declare them. In the data, case and
        surrounding spaces do not matter.

    Examples
    --------
    >>> class Streak(mdl.ProfileModel):
    ...     outcomes = ("HH", "HT", "TH", "TT")
    ...     parameters = (mdl.Parameter("p", 0, 1),)
    ...
    ...     def probabilities(self, p):
    ...         return p * p, p * (1 - p), (1 - p) * p, (1 - p) * (1 - p)
    >>> Streak(["HH", "ht", "TT"]).fit().max_likelihoods.round(4).tolist()
    [1.0, 0.25, 0.25, 1.0]
    """

    design: Sequence[str] | None = ()
    options: ClassVar[Mapping[str, Any]] = {"outcomes": None}
    outcomes: Any
    normalized = True
    precision_parameters: Sequence[str] = ()
    _results_class = ProfileResults

    def _read_family(self) -> Family:
        if self.design:
            raise MDLError(
                f"{type(self).__name__} is a ProfileModel, which takes no design columns."
            )
        self.outcomes = read_labels(self.outcomes, "outcomes", OUTCOME_LIMIT)
        return ProfileFamily(self.outcomes, self.normalized)

    @classmethod
    def _side_columns(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        if options.get("covariates"):
            raise NotApplicableError(
                f"In {cls.__name__} each row has parameters of its own, so there are no covariates."
            )
        return {}

    def fit(self, *args: Any, **options: Any) -> ProfileResults:  # type: ignore[override]
        """Fit each possible outcome on its own. statsmodels' arguments have no effect.

        Parameters
        ----------
        *args, **options
            statsmodels' options, which have no effect.
        """
        problem = self._problem
        check_fit_options(problem.theory, options)
        if options.get("cov_type", "nonrobust") != "nonrobust":
            raise DataError(
                "One outcome a subject gives no standard errors, so leave out cov_type."
            )
        results, found = self._results_class(self), outcome_fits(problem)
        if problem.space.free and not found.fits.converged.all():
            stuck = listing(found.family.index[~found.fits.converged])
            warn(f"{type(self).__name__} did not converge for {stuck}.", ConvergenceWarning)
        return results

    def area_theory(self, miss: str | float = "double") -> "AreaTheory":
        """The area theory of the outcomes that this model predicts for some parameters.

        With the hook ``outcome_utilities``, as a social-preference theory has, these are the
        outcomes of highest utility, ties included. Otherwise they are strictly the likeliest.

        Parameters
        ----------
        miss : "double", "single" or float
            The cost of a miss, as in `AreaTheory`.
        """
        found = outcome_fits(self._problem)
        return area_of(self, list(found.family.index[found.predicted()]), miss)

    fit_each = does_not_apply("fit_each", "fit() already gives each row parameters of its own.")


class _Tabulated(ProfileModel):
    """A profile model whose maximised likelihoods need no search."""

    simulate = does_not_apply("simulate", _NO_PARAMETERS)
    predict = does_not_apply("predict", _NO_PARAMETERS)


class AreaTheory(_Tabulated):
    """A theory that predicts a set of outcomes. A hit has likelihood 1, and a miss 1/C.

    A subclass may write ``parse_outcome(self, cell)``, which returns the outcome that a cell of the
    data stands for, or raises a ValueError that says what is wrong with it.

    Parameters
    ----------
    outcomes : sequence, range or int
        The possible outcomes, or just their number.
    predicted : collection, or callable
        The predicted outcomes, or a function that says whether an outcome is one.
    n_predicted : int, optional
        How many are predicted; needed for a function over outcomes that cannot be listed.
    miss : "double", "single" or float
        C: the number of all outcomes, the number of unpredicted ones, or a given value.

    Examples
    --------
    >>> theory = mdl.AreaTheory(list("aabac"), outcomes=list("abcd"), predicted=["a"]).fit()
    >>> theory.hit_rate, theory.area
    (0.6, 0.25)
    """

    options: ClassVar[Mapping[str, Any]] = {
        "predicted": None,
        "n_predicted": None,
        "miss": "double",
        "k": 0,
    }
    predicted: Any
    n_predicted: int | None
    miss: Any
    k: int
    _results_class = AreaResults

    def _read_family(self) -> Family:
        parse = getattr(without_data(self), "parse_outcome", None)
        family = AreaFamily.read(self.outcomes, self.predicted, self.n_predicted, self.miss, parse)
        self.outcomes, self.predicted = family.outcomes, family.predicted
        return family


class FiniteModel(_Tabulated):
    """A profile model that is a finite list of distributions.

    Parameters
    ----------
    distributions : DataFrame or array_like
        A row a distribution, and a column an outcome. A DataFrame's columns name the outcomes.
    prior : array_like, optional
        Weights of the distributions, for the Bayes factor; equal by default. MDL needs none.

    Examples
    --------
    >>> coins = [[0.9, 0.1], [0.3, 0.7]]
    >>> model = mdl.FiniteModel(["H", "T"], outcomes=("H", "T"), distributions=coins)
    >>> model.fit().max_likelihoods.tolist()
    [0.9, 0.7]
    """

    options: ClassVar[Mapping[str, Any]] = {"distributions": None, "prior": None}
    distributions: Any
    prior: Any
    _results_class = FiniteResults

    def _read_family(self) -> Family:
        given = self.distributions
        try:
            frame = (
                given
                if isinstance(given, pd.DataFrame)
                else pd.DataFrame(np.array(given, dtype=float))
            )
            self.outcomes = read_labels(
                frame.columns if self.outcomes is None else self.outcomes, "outcomes", LISTING_LIMIT
            )
            if isinstance(given, pd.DataFrame) and set(given.columns) == set(self.outcomes):
                frame = given[list(self.outcomes)]
            table, names = frame.to_numpy(dtype=float, copy=True), frame.index
        except (TypeError, ValueError) as error:
            raise DataError(f"distributions must be a table of probabilities: {error}") from None
        if table.shape[1] != len(self.outcomes) or not len(table):
            raise DataError(
                f"distributions must have a column for each of the {len(self.outcomes)} outcomes."
            )
        is_valid = (table >= 0).all(axis=1) & (np.abs(table.sum(axis=1) - 1) < 1e-6)
        if not is_valid.all():
            raise DataError(
                f"Distribution {names[~is_valid][0]!r} has a negative or NaN probability, or "
                "does not sum to 1. Correct it."
            )
        prior = np.ones(len(frame)) if self.prior is None else self.prior
        if isinstance(prior, Mapping | pd.Series):
            prior = pd.Series(prior).reindex(names)
        prior = np.array(prior, dtype=float)
        if prior.shape != (len(frame),) or not (prior >= 0).all() or not 0 < prior.sum() < np.inf:
            raise DataError(
                f"prior must hold a non-negative weight for each of the {len(frame)} distributions."
            )
        self.prior = prior / prior.sum()
        return FiniteFamily(self.outcomes, True, table, names, self.prior)


def area_of(model: ProfileModel, predicted: Collection[Any], miss: Any) -> AreaTheory:
    """An area theory on the same rows and outcomes as `model`."""
    problem = problem_of(model)
    sample, k = problem.sample, len(set(problem.space.names) - set(model.precision_parameters))
    theory = AreaTheory(
        sample.endog,
        pd.DataFrame(index=sample.index),
        freq_weights=sample.weights,
        outcomes=model.outcomes,
        predicted=predicted,
        miss=miss,
        k=(model.k if isinstance(model, AreaTheory) else k) if predicted else 0,
    )
    origin = ("given_index", "kept", "is_labelled", "dropped", "frame")
    describe_rows(theory, **{name: getattr(sample, name) for name in origin})
    return theory
