"""The table of the kinds of model. A new kind is one more entry of `KINDS`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import mdlmodels as mdl
from tests.laws import theories
from tests.laws.panels import brackets, chosen_rows, logit_choice, panel, shelves
from tests.laws.theories import decay, level, line

# A parameter's units, as powers of those of the outcome and of x.
OUTCOME, OUTCOME_PER_X, PER_X = (1, 0), (1, -1), (0, -1)


def opposite_contrast(params):
    return params.assign(c=-params.c)


def other_reference(intercept, dummy):
    return lambda params: params.assign(
        **{intercept: params[intercept] + params[dummy], dummy: -params[dummy]}
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class Kind:
    #: Makes the model from a formula, data and the options of `from_formula`.
    build: Callable
    formula: str = "y ~ x + d"
    options: dict = field(default_factory=dict)
    #: A panel with the columns that `panels` describes.
    data: pd.DataFrame
    outcomes: tuple = ("y",)
    #: A value for each free parameter, to simulate from.
    truth: dict
    bounds: dict
    #: The parameters of x and of d. Each is fixed at zero in one nested rival.
    slope: str = "b"
    contrast: str = "c"
    #: The parameters that have units. The outcomes have units if one of these has theirs.
    units: dict
    #: The options that are in the units of the outcome.
    scaled_options: dict = field(default_factory=dict)
    #: Which rows add a density to the likelihood, and not a probability.
    has_density: Callable = lambda rows: True
    #: Turns a table of parameters into that for the flipped dummy.
    flip: Callable = opposite_contrast
    #: Turns rows of the panel into what `predict` takes, if that is not the formula's columns.
    to_exog: Callable | None = None
    #: The error and its words, by the name of an operation or a wrapper that does not apply.
    #: All other operations must work, and all other wrappers must change nothing.
    refuses: dict = field(default_factory=dict)
    #: Wrappers that truly add something to this kind, so that the law makes no claim.
    changed_by: tuple = ()
    #: The clusters whose resamples are all fitted alone. Sessions allow more lopsided ones.
    resampled: tuple = ("wave",)
    #: Operations that take long for this kind. Their cells are slow tests.
    costly: tuple = ()


def two_types(formula, data, **options):
    """The types differ in their level alone."""
    one = theories.Line.from_formula(formula, data, **options)
    shared = [name for name in one.exog_names if name != "a"]
    return mdl.Mixture(one, by="subject", n_types=2, shared=shared)


def wrapped_ols(formula, data, **options):
    if "freq_weights" in options:
        counts = data[options.pop("freq_weights")]
        return mdl.from_statsmodels(
            smf.glm(formula, data, freq_weights=counts).fit(), **options
        ).model
    return mdl.from_statsmodels(smf.ols(formula, data).fit(), **options).model


def noisy_line(rows, rng, a=1):
    return rng.normal(line(rows.x, rows.d, a, 0.2, 0.3), 0.5)


CUTS = np.array([0.5, 1, 1.5, 2])
WITH_COMP = ("comp", "cv", "compare")
NO_CENSORING = {"far censoring": (mdl.DataError, "Unknown option.*censored")}

LINE = Kind(
    build=theories.Line.from_formula,
    data=panel(noisy_line),
    truth={"a": 1, "b": 0.2, "c": 0.3, "sigma": 0.5},
    bounds={"a": (0, 3), "b": (0, 0.5), "c": (-1, 1)},
    units={"a": OUTCOME, "b": OUTCOME_PER_X, "c": OUTCOME, "sigma": OUTCOME},
    scaled_options={"sigma": (0.25, 1)},
)
CHOICE = Kind(
    build=theories.Binary.from_formula,
    data=panel(lambda r, rng: logit_choice([0, line(r.x, r.d, -0.8, 0.5, 0.8)], rng)),
    truth={"a": -0.8, "b": 0.5, "c": 0.8},
    bounds={"a": (-3, 3), "b": (0, 2), "c": (-3, 3)},
    units={"b": PER_X},
    refuses=NO_CENSORING,
)
DURATION = Kind(
    build=theories.Durations.from_formula,
    data=panel(lambda r, rng: rng.gamma(8, decay(r.x, r.d, 3, 0.3, 0.6) / 8)),
    truth={"a": 3, "b": 0.3, "c": 0.6},
    bounds={"a": (1.5, 6), "b": (0, 1), "c": (-2, 2)},
    units={"a": OUTCOME, "b": PER_X, "c": OUTCOME},
    refuses=NO_CENSORING,
)
MIXTURE = replace(
    LINE,
    build=two_types,
    data=panel(
        lambda r, rng: noisy_line(r, rng, a=np.where(r.subject.isin([0, 1, 2, 7]), 2, 1)),
        subjects=12,
    ),
    truth={"1:a": 1, "2:a": 2, "b": 0.2, "c": 0.3, "sigma": 0.5, "share:1": 0.7},
    units=LINE.units | {"1:a": OUTCOME, "2:a": OUTCOME},
    refuses={
        "fit_each": (mdl.NotApplicableError, "use fit_each of the types"),
        "one type": (mdl.NotApplicableError, "cannot be a type"),
    },
    resampled=("wave", "session"),
    costly=WITH_COMP,
)

KINDS = {
    "normal": replace(
        LINE,
        build=theories.Decay.from_formula,
        data=panel(lambda r, rng: rng.normal(decay(r.x, r.d, 3, 0.3, 0.6), 0.5)),
        truth=DURATION.truth | {"sigma": 0.5},
        bounds=DURATION.bounds | {"b": (0, np.inf)},
        units=LINE.units | {"b": PER_X},
    ),
    "unbounded": replace(
        LINE,
        bounds={},
        scaled_options={},
        changed_by=("far censoring",),  # no point is far from an unbounded mean
        refuses={"comp": (mdl.ComplexityError, "infinite.*Give a finite")},
    ),
    "censored": replace(
        LINE,
        data=panel(lambda r, rng: np.maximum(noisy_line(r, rng), 1)),
        scaled_options=LINE.scaled_options | {"censored": (1, None)},
        has_density=lambda rows: rows.y > 1,
    ),
    "interval": replace(
        LINE,
        formula="interval(low, high) ~ x + d",
        data=panel(lambda r, rng: brackets(noisy_line(r, rng), CUTS)),
        outcomes=("low", "high"),
        scaled_options=LINE.scaled_options | {"cuts": CUTS},
        has_density=lambda rows: False,
        refuses={"far censoring": (mdl.DataError, "Leave out censored")},
        costly=WITH_COMP,
    ),
    "binary": CHOICE,
    "multinomial": replace(
        CHOICE,
        build=theories.Multinomial.from_formula,
        data=panel(lambda r, rng: logit_choice([0, level(r.d, 2, 1.5), 0.9 * r.x], rng)),
        truth={"a": 2, "b": 0.9, "c": 1.5},
    ),
    "choice set": replace(
        CHOICE,
        build=theories.Shelf.from_formula,
        formula="y ~ x + d + branded",
        options={"situation": "unit"},
        data=panel(
            lambda r, rng: chosen_rows(r.branded * level(r.d, 1, 1.5) + 0.5 * r.x, r, rng),
            design=shelves,
        ),
        truth={"a": 1, "b": 0.5, "c": 1.5},
    ),
    "distribution": DURATION,
    "own loglikeobs": replace(
        DURATION,
        build=theories.Waiting.from_formula,
        refuses=NO_CENSORING | {"predict": (mdl.NotApplicableError, "has no predictions")},
        costly=(*WITH_COMP, "fit_each"),
    ),
    "covariates": replace(
        LINE,
        build=theories.Slope.from_formula,
        formula="y ~ x",
        options={"covariates": {"a": "d"}},
        truth={"a:Intercept": -0.5, "a:d": 0.3, "b": 0.2, "sigma": 0.5},
        bounds={"a": (-1, 4), "b": (0, 0.5)},
        contrast="a:d",
        flip=other_reference("a:Intercept", "a:d"),
        costly=WITH_COMP,
    ),
    "mixture": MIXTURE,
    # Subjects differ by degrees, so the likelihood has several peaks. The noise is known.
    "blurred mixture": replace(
        MIXTURE,
        data=panel(
            lambda r, rng: noisy_line(r, rng, a=rng.normal(1.5, 0.6, 12)[r.subject]), subjects=12
        ),
        truth={"1:a": 1, "2:a": 2, "b": 0.2, "c": 0.3, "share:1": 0.7},
        scaled_options={"sigma": 0.5},
    ),
    "wrapped": replace(
        LINE,
        build=wrapped_ols,
        truth={"Intercept": 1, "x": 0.2, "d": 0.3, "sigma": 0.5},
        bounds={"Intercept": (-2, 4), "x": (0, 1), "d": (-2, 2)},
        slope="x",
        contrast="d",
        units={"Intercept": OUTCOME, "x": OUTCOME_PER_X, "d": OUTCOME, "sigma": OUTCOME},
        flip=other_reference("Intercept", "d"),
        to_exog=lambda rows: rows.assign(Intercept=1.0)[["Intercept", "x", "d"]],
    ),
}
KINDS["wrapped without ranges"] = replace(
    KINDS["wrapped"], bounds={}, to_exog=None, changed_by=("one type", "far censoring")
)
