"""The error stories, which turn a theory's hook into the probabilities of its alternatives."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from mdlmodels._errors import DataError
from mdlmodels.families._hooks import checked_formula
from mdlmodels.families._index import PROBIT_SCALE, Link, logit_information, probit_information
from mdlmodels.families._likelihood import Prediction, Probe
from mdlmodels.families.choice._likelihood import (
    BinaryLogit,
    Categorical,
    Lapsing,
    advantage,
    log_softmax,
    with_lapses,
)
from mdlmodels.numerics._arrays import Array, Columns, Values

#: A tuple with one array for each alternative.
Utilities = Callable[[Values, Columns], tuple[Array, ...]]


def by_probabilities(
    logs: Prediction, count: int, lapse: Prediction | None, probe: Probe, hook: str
) -> Categorical:
    def lapsing(rate: Prediction, values: Values, columns: Columns) -> Array:
        return with_lapses(
            logs(values, columns), rate(values, columns), np.ones((1, count, 1), bool)
        )

    formula = checked_formula(logs, *probe, hook)
    attentive = Categorical(formula, count, broadcasts=formula is logs)
    return _lapsing(attentive, partial(lapsing, lapse), lapse, probe, hook) if lapse else attentive


def by_utilities(
    utilities: Utilities,
    count: int,
    noise: str,
    lapse: Prediction | None,
    offered: Callable[[Columns], Array] | None,
    probe: Probe,
    hook: str,
) -> Categorical:
    def respond(given: tuple[Array, ...]) -> Array:
        if noise == "logit":
            return log_softmax(np.stack(given, axis=1))
        if len(given) > 2:
            raise DataError("A probit predicts only for sets of two alternatives.")
        both = np.stack(given, axis=1)
        lags = advantage(both.max(axis=1, keepdims=True), both)
        return log_ndtr(lags - lags[:, ::-1])

    def attentive(values: Values, columns: Columns) -> Array:
        given = utilities(values, columns)
        return advantage(*given) if is_binary_logit else respond(given)

    def lapsing(rate: Prediction, values: Values, columns: Columns) -> Array:
        given = utilities(values, columns)
        return with_lapses(
            respond(given), rate(values, columns), np.stack(given, axis=1) != -np.inf
        )

    def scaled(values: Values, columns: Columns) -> tuple[Array, ...]:
        return tuple(PROBIT_SCALE * utility for utility in utilities(values, columns))

    is_logit = noise == "logit"
    is_binary_logit = is_logit and count == 2 and offered is None
    formula = checked_formula(attentive, *probe, hook)
    broadcasts = formula is attentive
    link = (
        Link(utilities, broadcasts, logit_information)
        if is_logit
        else Link(scaled, broadcasts, probit_information)
    )
    cls = BinaryLogit if is_binary_logit else Categorical
    found = cls(
        formula, count, is_logit=is_logit, link=link, broadcasts=broadcasts, offered=offered
    )
    return _lapsing(found, partial(lapsing, lapse), lapse, probe, hook) if lapse else found


def _lapsing(
    attentive: Categorical, formula: Prediction, rate: Prediction, probe: Probe, hook: str
) -> Lapsing:
    return Lapsing(
        checked_formula(formula, *probe, hook),
        attentive.classes,
        link=attentive.link and replace(attentive.link, is_exact=False),
        broadcasts=attentive.broadcasts,
        offered=attentive.offered,
        attentive=attentive,
        rate=rate,
    )
