"""A study of one kind of model, and the ways to write it differently that must change nothing."""

import io
import re
from functools import cache, cached_property

import numpy as np
from scipy import special

import mdlmodels as mdl


def reloaded(result):
    file = io.BytesIO()
    result.save(file)
    file.seek(0)
    return mdl.load(file)


def times(value, factor):
    """A number, an array or a pair of ends, in other units."""
    if isinstance(value, tuple):
        return tuple(None if end is None else end * factor for end in value)
    return value * factor


class Study:
    """A kind's data, its model and two nested rivals, as the table has them.

    A subclass writes the study differently, and translates its results back.
    """

    outcome_unit = 1
    x_unit = 1
    #: As in `Kind`: the operations that no longer apply to the rewritten model.
    refuses = {}
    #: Whether it is worth the time of a kind's costly operations.
    is_thorough = True

    def __init__(self, kind):
        self.kind = kind
        self.data = self.rewrite(kind.data)
        #: The same rows in the same order, with the table's units and labels.
        self.original = kind.data.loc[self.data.index]

    def rewrite(self, data):
        return data

    def options(self, fixed):
        kind = self.kind
        bounds = {
            name: times(ends, self.unit_of(name))
            for name, ends in kind.bounds.items()
            if name not in fixed
        }
        scaled = {name: times(v, self.outcome_unit) for name, v in kind.scaled_options.items()}
        return kind.options | scaled | {"bounds": bounds, "fixed": fixed}

    def build(self, data, without=None, terms=None):
        """The model of `data`. `without` is fixed at zero, and `terms` replace columns."""
        formula = self.kind.formula
        options = self.options({without: 0} if without else {})
        for column, term in (terms or {}).items():
            pattern = re.compile(rf"\b{column}\b")
            formula = pattern.sub(term, formula)
            if "covariates" in options:
                covariates = options["covariates"].items()
                options["covariates"] = {name: pattern.sub(term, rhs) for name, rhs in covariates}
        return self.kind.build(formula, data, **options)

    def fitted(self, model, **options):
        return model.fit(**options)

    @cached_property
    def fit(self):
        return self.fitted(self.build(self.data))

    @cached_property
    def no_slope(self):
        return self.fitted(self.build(self.data, self.kind.slope))

    @cached_property
    def no_contrast(self):
        return self.fitted(self.build(self.data, self.kind.contrast))

    def in_order(self, models):
        return models

    def groups(self, column):
        """A wrapped or loaded fit knows only the columns that it uses, so these are values."""
        return self.data[column].to_numpy()

    def exog(self, rows):
        return self.kind.to_exog(rows) if self.kind.to_exog else rows

    def unit_of(self, parameter):
        of_outcome, of_x = self.kind.units.get(parameter, (0, 0))
        return self.outcome_unit**of_outcome * self.x_unit**of_x

    def restore(self, params):
        """A table with a column for each parameter, in the table's names and units."""
        return params / [self.unit_of(name) for name in params]

    def density_shift(self):
        """For each row, what the outcome's unit takes from its log-likelihood."""
        rows = self.original
        return rows.x * 0 + self.kind.has_density(rows) * np.log(self.outcome_unit)

    def observations(self):
        """The original rows to which `simulate` gives outcomes."""
        return self.original


class Millions(Study):
    """Outcomes in millions and x in millionths, so that a slope grows by twelve powers of ten."""

    factor = 1e6

    def __init__(self, kind):
        self.x_unit = 1 / self.factor
        if any(of_outcome for of_outcome, _ in kind.units.values()):
            self.outcome_unit = self.factor
        super().__init__(kind)

    def rewrite(self, data):
        outcomes = {name: data[name] * self.outcome_unit for name in self.kind.outcomes}
        return data.assign(x=data.x * self.x_unit, w=data.w * self.x_unit, **outcomes)


class Millionths(Millions):
    factor = 1e-6


class Reordered(Study):
    """The rows are shuffled, and the labels of the subjects and the models run backwards."""

    def rewrite(self, data):
        labels = {name: data[name].max() - data[name] for name in ("subject", "wave", "session")}
        return data.assign(**labels).sample(frac=1, random_state=0)

    def in_order(self, models):
        return dict(reversed(models.items()))


class FlippedDummy(Study):
    def rewrite(self, data):
        return data.assign(d=1 - data.d)

    def restore(self, params):
        return self.kind.flip(params)


class UnusedColumns(Study):
    """They come first, have gaps and a code for missing values, and one is named as a parameter."""

    is_thorough = False

    def rewrite(self, data):
        unused = {"a": np.where(data.index % 3, -99, np.nan), "remark": "none"}
        return data.assign(**unused)[[*unused, *data]]


class OneType(Study):
    refuses = {"fit_each": (mdl.NotApplicableError, "use fit_each of the types")}

    def build(self, data, without=None, terms=None):
        model = super().build(data, without, terms)
        return mdl.Mixture(model, by=data.subject.to_numpy(), n_types=1)

    def restore(self, params):
        return params.rename(columns=lambda name: name.removeprefix("1:"))


class FarCensoring(Study):
    """Each end that is still open is closed, dozens of standard deviations away."""

    def options(self, fixed):
        options = super().options(fixed)
        low, _ = options.get("censored", (-100, None))
        return options | {"censored": (low, 100)}


class LoneIntercept(Study):
    """The slope gets covariates that are an intercept alone, and so is estimated on its link."""

    terms = "1"

    def options(self, fixed):
        options = super().options(fixed)
        if self.kind.slope in fixed:
            return options
        return options | {
            "covariates": options.get("covariates", {}) | {self.kind.slope: self.terms}
        }

    def restore(self, params):
        slope = self.kind.slope
        params = params.rename(columns={f"{slope}:Intercept": slope})
        low, high = self.kind.bounds.get(slope, (-np.inf, np.inf))
        if np.isfinite(high):
            return params.assign(**{slope: low + (high - low) * special.expit(params[slope])})
        if np.isfinite(low):
            return params.assign(**{slope: low + np.exp(params[slope])})
        return params


class IdleCovariate(LoneIntercept):
    """The intercept is alone because the coefficient of the only covariate is fixed at zero."""

    terms = "d"
    is_thorough = False

    def options(self, fixed):
        options = super().options(fixed)
        if self.kind.slope in fixed:
            return options
        return options | {"fixed": fixed | {f"{self.kind.slope}:d": 0}}


class Weights(Study):
    def rewrite(self, data):
        return data[data["copy"] == 0]

    def options(self, fixed):
        return super().options(fixed) | {"freq_weights": "count"}

    def observations(self):
        return self.original.loc[self.original.index.repeat(self.original["count"])]


class Reloaded(Study):
    is_thorough = False

    def fitted(self, model, **options):
        return reloaded(model.fit(**options))


@cache
def study_of(kind, rewrite=Study):
    """Each study is fitted once, however many cells use it."""
    return rewrite(kind)


REWRITES = {
    "units": {"millions": Millions, "millionths": Millionths},
    "coding": {"order": Reordered, "dummy": FlippedDummy, "unused": UnusedColumns},
    "wrapper": {
        "one type": OneType,
        "far censoring": FarCensoring,
        "lone intercept": LoneIntercept,
        "idle covariate": IdleCovariate,
        "weights": Weights,
    },
    "round trip": {"saved": Reloaded},
}
