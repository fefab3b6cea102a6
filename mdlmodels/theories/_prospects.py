"""The value and weighting functions of prospect theory, for valuations and choices alike."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from mdlmodels._errors import unknown
from mdlmodels.data._lotteries import Lottery
from mdlmodels.numerics._arrays import Array
from mdlmodels.parameters._parameter import Parameter

ALPHA, BETA, GAMMA = (Parameter(name, 0, 1) for name in ("alpha", "beta", "gamma"))
LOSS_AVERSION, DELTA = (Parameter(name, 0, np.inf) for name in ("loss_aversion", "delta"))


def _prelec(p: Array, delta: Array, gamma: Array) -> Array:
    return np.exp(-delta * np.exp(gamma * np.log(-np.log(p))))


def _goldstein_einhorn(p: Array, delta: Array, gamma: Array) -> Array:
    return delta / (delta + np.exp(gamma * np.log((1 - p) / p)))


def _tversky_kahneman(p: Array, delta: Array, gamma: Array) -> Array:
    rise = np.exp(gamma * np.log(p))
    return rise * np.exp(-np.log(rise + np.exp(gamma * np.log1p(-p))) / gamma)


WEIGHTINGS: dict[str, Callable[[Array, Array, Array], Array]] = {
    "prelec": _prelec,
    "goldstein-einhorn": _goldstein_einhorn,
    "tversky-kahneman": _tversky_kahneman,
}


def weight(weighting: str, p: Array, delta: Array, gamma: Array) -> Array:
    """w(p). Certainty keeps its weight at every parameter value."""
    certain = (p == 0) | (p == 1)
    if not certain.any():
        return WEIGHTINGS[weighting](p, delta, gamma)
    return np.where(certain, p, WEIGHTINGS[weighting](np.where(certain, 0.5, p), delta, gamma))


def ranked(p: Array, x: Array, z: Array) -> tuple[Array, Array, Array]:
    """The payoff farther from zero, with its probability first, and the other payoff."""
    first = np.abs(x) >= np.abs(z)
    return np.where(first, p, 1 - p), np.where(first, x, z), np.where(first, z, x)


def value(y: Array, alpha: Array, beta: Array, loss_aversion: Array) -> Array:
    """v(y), with v(0) = 0 at every parameter value."""
    size, is_loss = np.log(np.abs(np.where(y == 0, 1, y))), y < 0
    if not is_loss.any():
        return np.exp(alpha * size) if y.all() else np.exp(alpha * size) * (y > 0)
    return np.exp(np.where(is_loss, beta, alpha) * size) * np.where(is_loss, -loss_aversion, y > 0)


def prospect_value(
    weighting: str,
    lottery: tuple[Array, Array, Array],
    alpha: Array,
    beta: Array,
    loss_aversion: Array,
    delta: Array,
    gamma: Array,
) -> Array:
    """The payoff farther from zero gets w(its probability); in a mixed lottery, both do."""
    p, far, near = ranked(*lottery)
    far_weight = weight(weighting, p, delta, gamma)
    near_weight, is_mixed = 1 - far_weight, far * near < 0
    if is_mixed.any():
        near_weight = np.where(is_mixed, weight(weighting, 1 - p, delta, gamma), near_weight)
    curvature = (alpha, beta, loss_aversion)
    return far_weight * value(far, *curvature) + near_weight * value(near, *curvature)


def decision_weights(weighting: str, lottery: Lottery, delta: Array, gamma: Array) -> Array:
    return lottery.decision_weights(lambda p: WEIGHTINGS[weighting](p, delta, gamma))


def box_cox(log_ratio: Array, power: Array) -> Array:
    """(ratio ** power - 1) / power, which is smooth through its limit, the log."""
    power = np.where(np.abs(power) < 1e-30, 1e-30, power)
    return np.expm1(power * log_ratio) * (1 / power)


def log_power_means(shares: Array, log_ratios: Array, power: Array) -> Array:
    """`log_power_mean` of several ratios, on the first axis, whose shares sum to 1."""
    power = np.where(np.abs(power) < 1e-30, 1e-30, power)
    changes = np.minimum(np.expm1(power * log_ratios), 1e300)
    return np.log1p(np.maximum((shares * changes).sum(axis=0), -1)) * (1 / power)


def log_power_mean(share: Array, log_ratio: Array, power: Array) -> Array:
    """log((1 - share + share * ratio ** power) ** (1 / power)), exact as the power nears 0."""
    power = np.where(np.abs(power) < 1e-30, 1e-30, power)
    change = np.expm1(power * log_ratio)
    return np.log1p(share * np.minimum(change, 1e300)) * (1 / power)


def check_probabilities(order: str, **probabilities: Array) -> Iterator[tuple[Array, str, str]]:
    for name, p in probabilities.items():
        yield (
            (p < 0) | (p > 1),
            name,
            (
                "a probability must lie in [0, 1]. If these are percentages, divide them by 100; "
                f"otherwise check the order of the terms, which is {order}."
            ),
        )


def unseen_curvature(payoffs: Array) -> dict[str, tuple[float, str]]:
    """The curvature of a side of zero on which no payoff can occur."""
    sides = {"alpha": ((payoffs > 0).any(), "gains"), "beta": ((payoffs < 0).any(), "losses")}
    return {n: (1.0, f"the design has no {side}") for n, (seen, side) in sides.items() if not seen}


class Weighted:
    """The option `weighting`, for a model with the parameters delta and gamma."""

    options: ClassVar[Mapping[str, Any]] = {"weighting": "prelec"}
    weighting: str

    def resolve_options(self) -> None:
        """Check the weighting function's name."""
        if not isinstance(self.weighting, str) or self.weighting not in WEIGHTINGS:
            raise unknown("weighting", self.weighting, WEIGHTINGS)
        super().resolve_options()  # type: ignore[misc]

    def _unused_by_weighting(self) -> dict[str, tuple[float, str]]:
        if self.weighting != "tversky-kahneman":
            return {}
        return {"delta": (1.0, "the Tversky-Kahneman function has gamma alone")}


def loss_aversion_scale(log_stake: float) -> Callable[..., Array]:
    """The log of the loss aversion at which a typical loss and gain have values of equal size."""
    return lambda alpha, beta: (alpha - beta) * log_stake
