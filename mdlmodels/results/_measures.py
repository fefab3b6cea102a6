"""The four measures that all fitted models share, and the way from users' objects to problems."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, Self, Unpack

from statsmodels.base.model import GenericLikelihoodModel

from mdlmodels._arguments import as_number
from mdlmodels._errors import DataError, MDLError, NotApplicableError
from mdlmodels._types import ComplexityOptions
from mdlmodels.complexity._complexity import Complexity, in_unit
from mdlmodels.complexity._methods import complexity_of, method_of_fit, resolve_method
from mdlmodels.data._sample import require_same_data
from mdlmodels.estimation._criteria import criteria
from mdlmodels.estimation.search._setup import fitter_of
from mdlmodels.problem._baseline import baseline_of
from mdlmodels.problem._kernel import Kernel, measured_family
from mdlmodels.problem._problem import Problem
from mdlmodels.problem._rows import Rows
from mdlmodels.report._summary import Report

_CHANGED = (
    "{} has changed since these results were fitted: a constant, a method or a range that it uses "
    "is no longer the same. Fit it again."
)


class Measures(Report):
    model: Any
    llf: float
    nobs: int
    #: What the engines found, and the kernel for which they found it.
    _record: Any

    def _as_fitted(self) -> Any:
        """`model` as it was at the fit, so that no measure mixes two definitions of it."""
        kernel = self._record.kernel
        if kernel.describes(self.model):
            return self.model
        model = kernel.model()
        # Its own attributes were copied, but its class and their globals may have moved on.
        if not kernel.describes(model):
            is_same = self._record.is_reproduced() and kernel_of(model).space == kernel.space
            if not is_same:
                raise MDLError(_CHANGED.format(kernel.name))
        for name, value in vars(self.model).items():
            if not hasattr(model, name):
                setattr(model, name, value)
        return model

    def _as_coded(self) -> Any:
        """The model whose complexity these results have."""
        return self._as_fitted()

    def complexity(
        self, method: str | None = None, **options: Unpack[ComplexityOptions]
    ) -> Complexity:
        """COMP in nats, with its error and notes. See `MDLModel.complexity`.

        Parameters
        ----------
        method : {"fia", "nml"}, optional
            How COMP is computed: by the fast approximation, which is the default, or exactly.
        **options
            Those of `MDLModel.complexity`, such as `tolerance`.

        Returns
        -------
        Complexity
            The value, its numerical error and notes.
        """
        return self._as_coded().complexity(method, **options)

    def comp(
        self, method: str | None = None, unit: str = "nats", **options: Unpack[ComplexityOptions]
    ) -> float:
        """COMP, the model's complexity on its design."""
        return self._as_coded().comp(method, unit, **options)

    def description_length(
        self, method: str | None = None, per_obs: bool = False, unit: str = "nats"
    ) -> float:
        """``-llf + COMP``: the length of the data's shortest description under the model.

        Parameters
        ----------
        method : {"fia", "nml"}, optional
            How COMP is computed: by the fast approximation, which is the default, or exactly.
        per_obs : bool
            Whether to divide by the number of observations.
        unit : {"nats", "bits"}
            The unit of the result.
        """
        per_subject = self._record.kernel.family.is_per_subject
        length = float(criteria(self.llf, self.comp(method), 0, self.nobs, per_subject)["mdl"])
        return in_unit(length / self.nobs if per_obs else length, unit)

    def compression_gain(self, method: str | None = None) -> float:
        """The share of the uniform code's length that the model saves.

        A continuous outcome is coded on its recording grid: `steps`, or else 100 steps.

        Parameters
        ----------
        method : {"fia", "nml"}, optional
            How COMP is computed: by the fast approximation, which is the default, or exactly.
        """
        return compression_gain(self.description_length(method), self._coded)

    def completeness(
        self,
        baseline: GenericLikelihoodModel | Self | None = None,
        entropy: float | None = None,
        method: str | None = None,
    ) -> float:
        """The share of the available compression that the model reaches.

        Parameters
        ----------
        baseline : model or results, optional
            Of the same rows. By default, a constant prediction.
        entropy : float, optional
            In nats per observation. By default that of the saturated model, which needs
            repeated design points.
        method : {"fia", "nml"}, optional
            How COMP is computed: by the fast approximation, which is the default, or exactly.
        """
        length = self.description_length(method)
        longest, shortest = completeness_scale(self._coded, baseline, entropy, method)
        return (longest - length) / (longest - shortest)

    @property
    def _coded(self) -> Problem:
        """The pooled problem of the rows that the description covers."""
        return self._record.kernel.reference

    def _in_comparison(self) -> tuple[dict[str, float], list[str]]:
        """Further columns of a comparison, and what its notes should say of this fit."""
        return {}, []


def compression_gain(length: Any, problem: Problem) -> Any:
    uniform, offset = measured_family(problem).uniform_code(problem.sample)
    return 1 - (length + offset) / float(uniform)


def completeness_scale(
    problem: Problem, baseline: Any, entropy: float | None, method: str | None
) -> tuple[float, float]:
    """The description lengths at which completeness is 0 and 1."""
    family, sample = measured_family(problem), problem.sample
    per_obs = family.entropy(sample) if entropy is None else as_number(entropy, "entropy")
    if baseline is None and method_of_fit(Rows(problem), method) == "rnml":
        baseline, method = problem.theory.instance.null_problem(problem).model(), "rnml"
    if baseline is None and (constant := baseline_of(problem)):
        llf = float(fitter_of(constant, thorough=True).fit(constant.batch).loglike[0])
        comp = complexity_of(Rows(constant), method, notes=False).value
        longest = float(criteria(llf, comp, 0, sample.nobs)["mdl"])
    elif baseline is None:
        llf = family.baseline_loglike(sample)
        comp = family.baseline_complexity(sample, resolve_method(Rows(problem), method))
        longest = float(criteria(llf, comp, 0, sample.nobs)["mdl"])
    else:
        both = {"the model": problem, "the baseline": kernel_of(baseline, "baseline").reference}
        require_same_coding(both)
        require_same_data({name: each.sample for name, each in both.items()})
        fitted = baseline if isinstance(baseline, Measures) else baseline.fit(skip_hessian=True)
        longest = fitted.description_length(method)
    if not longest > sample.nobs * per_obs + 1e-9:
        raise DataError(
            f"Completeness is undefined: the baseline's {longest / sample.nobs:.4f} nats per "
            f"observation do not exceed the entropy, {per_obs:.4f}, so nothing is left to gain."
        )
    return longest, sample.nobs * per_obs


def require_same_coding(problems: Mapping[Any, Problem | Kernel]) -> None:
    """Refuse models whose lengths code different things, though their data may be the same."""
    codings = {name: problem.family.coding(problem.sample) for name, problem in problems.items()}
    known = [(name, coding) for name, coding in codings.items() if coding]
    for (first, a), (second, b) in pairwise(known):
        # Samples of different sizes are refused for that.
        if not a.matches(b) and (
            a.words != b.words
            or len(problems[first].sample.as_given) == len(problems[second].sample.as_given)
        ):
            what = (
                f"{a.words} and {b.words}" if a.words != b.words else f"{a.words} in different ways"
            )
            raise DataError(
                f"{first} and {second} cannot be compared: their description lengths code {what}. "
                "Give every model the same outcome, and the same censored=, cuts= or available=."
            )


def model_of(item: Any, what: str = "model") -> Any:
    """A model itself, or that of some results as it was fitted."""
    if isinstance(item, Measures):
        return item._as_fitted()  # noqa: SLF001
    if not hasattr(type(item), "_as_kernel"):
        is_statsmodels = hasattr(item, "model") or hasattr(item, "endog")
        fix = (
            "Convert fitted statsmodels results with mdl.from_statsmodels(results)."
            if is_statsmodels
            else "Build one with Model.from_formula(formula, data)."
        )
        raise MDLError(f"{what} must be an mdlmodels model or its results, not {item!r}. {fix}")
    return item


def kernel_of(item: Any, what: str = "model") -> Kernel:
    return model_of(item, what)._as_kernel  # noqa: SLF001


def problem_of(item: Any, what: str = "model", instead: str = "Pass one type.") -> Problem:
    """For work that needs one set of parameters for all rows."""
    kernel = kernel_of(item, what)
    if not isinstance(kernel, Rows):
        raise NotApplicableError(f"{what} is a {kernel.name.lower()}. {instead}")
    return kernel.problem


def record_of(results: Measures) -> Any:
    model_of(results)
    return results._record  # noqa: SLF001


def in_comparison(results: Measures) -> tuple[dict[str, float], list[str]]:
    return results._in_comparison()  # noqa: SLF001
