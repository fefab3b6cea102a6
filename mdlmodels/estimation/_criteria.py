"""The criteria by which models are ranked. Lower is better in each."""

from typing import Any

import numpy as np

from mdlmodels.numerics._arrays import Array

CRITERIA = ("mdl", "aic", "bic", "cv")
#: How many of its units each criterion takes for one nat.
UNITS_PER_NAT = {"mdl": 1, "aic": 2, "bic": 2}
#: Fits are found to about 1e-6 in log-likelihood, so closer values than this are a tie.
_TIE = 1e-5


def penalties(comp: Any, k: Any, nobs: Any, per_subject: Any = False) -> dict[str, Any]:
    """What each criterion charges, in nats: COMP, k and k/2·log n.

    Subjects with parameters of their own each pay COMP, and have no k.
    """
    k = np.where(per_subject, np.nan, k)[()]
    return {"mdl": comp * np.where(per_subject, nobs, 1), "aic": k, "bic": k * np.log(nobs) / 2}


def criteria(llf: Any, comp: Any, k: Any, nobs: Any, per_subject: Any = False) -> dict[str, Any]:
    charged = penalties(comp, k, nobs, per_subject)
    return {name: UNITS_PER_NAT[name] * (penalty - llf) for name, penalty in charged.items()}


def best(values: Array) -> Array:
    """Which entries along the last axis are lowest, ties included. NaN never is."""
    lowest = np.where(np.isnan(values), np.inf, values).min(axis=-1, keepdims=True)
    return np.isfinite(values) & (values <= lowest + _TIE + 1e-12 * np.abs(lowest))


def is_contested(values: Array) -> Array:
    """Along the last axis. Of several rivals, none wins just because the others have no value."""
    return (~np.isnan(values)).sum(axis=-1) >= min(values.shape[-1], 2)


def shares(values: Array) -> Array:
    """One win along the last axis, shared equally among ties."""
    winners = best(values)
    return winners / np.maximum(winners.sum(axis=-1, keepdims=True), 1)
