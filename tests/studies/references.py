"""What a user's model should give, found without the library: by scipy and by brute force."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special
from statsmodels.tools.numdiff import approx_fprime, approx_hess3


@dataclass(frozen=True)
class Case:
    #: "normal", "logit", "binary", "multinomial", "distribution" or "own".
    family: str
    formula: Callable
    design: dict
    #: By name: the true value, and the lower and upper bound.
    parameters: dict
    noise: float = 0.0
    #: None where no reference exists; "grid" for brute force; "told" where FIA must warn or refuse.
    comp: str | float | None = None
    #: Parameters whose likelihood has steps or kinks, which the reference tries on a grid.
    rough: tuple = ()
    #: For brute force under a distribution, the outcomes and the width that each stands for.
    outcomes: tuple = ()

    @property
    def columns(self):
        return list(inspect.signature(self.formula).parameters)[: len(self.design)]

    @cached_property
    def table(self):
        return np.array(list(self.parameters.values()), dtype=float).T

    @cached_property
    def distinct(self):
        """The case on its distinct rows, and how often each occurs."""
        columns, counts = np.unique(list(self.design.values()), axis=1, return_counts=True)
        return replace(self, design=dict(enumerate(columns))), counts

    def predict(self, theta):
        return self.formula(*self.design.values(), *theta)

    def shares(self, theta):
        """The alternatives' probabilities, on the first axis."""
        found = self.predict(theta)
        if self.family == "multinomial":
            return special.softmax(np.array(np.broadcast_arrays(*found)), axis=0)
        if self.family == "logit":
            return special.expit([-found, found])
        return np.array([1 - found, found])

    def draw(self, rng):
        truth, size = self.table[0], len(next(iter(self.design.values())))
        if self.family == "normal":
            return self.predict(truth) + self.noise * rng.normal(size=size)
        if self.family in ("distribution", "own"):
            return self.predict(truth).rvs(size=size, random_state=rng).astype(float)
        return (rng.random(size) > self.shares(truth).cumsum(axis=0)[:-1]).sum(axis=0)

    def logs(self, theta, y):
        if self.family == "normal":
            residuals = (y - self.predict(theta)) / self.noise
            return -(residuals**2) / 2 - np.log(self.noise * np.sqrt(2 * np.pi))
        if self.family in ("distribution", "own"):
            return log_density(self.predict(theta), y)
        return np.log(self.shares(theta)[y, np.arange(len(y))])

    def loglike(self, theta, y):
        lower, upper = self.table[1:]
        total = self.logs(theta, y).sum() if ((lower <= theta) & (theta <= upper)).all() else np.nan
        return total if np.isfinite(total) else -1e300


class Frozen:
    """A distribution with its arguments. scipy's own takes far longer to build than to use."""

    def __init__(self, dist, *arguments, **keywords):
        self.dist, self._arguments, self._keywords = dist, arguments, keywords

    def logpdf(self, y):
        return self.dist.logpdf(y, *self._arguments, **self._keywords)

    def logpmf(self, y):
        return self.dist.logpmf(y, *self._arguments, **self._keywords)

    def rvs(self, **options):
        return self.dist.rvs(*self._arguments, **self._keywords, **options)


def log_density(frozen, y):
    return frozen.logpmf(y) if hasattr(frozen.dist, "pmf") else frozen.logpdf(y)


def _frame(case, theta, y, axes):
    """Columns that each move the estimates by about a standard error, from the scores."""
    frame = np.diag(1e-6 * np.where(theta == 0, 1, np.abs(theta)))[:, axes]
    for step in (0.01, 1e-4, 1e-4):
        scores = approx_fprime(
            np.zeros(len(axes)), lambda u, f=frame: case.logs(theta + f @ u, y), step, centered=True
        )
        triangle = np.linalg.qr(np.nan_to_num(scores.reshape(len(y), -1), posinf=0, neginf=0), "r")
        if not np.diag(triangle).all():
            break
        frame = frame @ np.linalg.inv(triangle)
    return frame


def _climb(case, theta, y, axes, rounds):
    """One round finds the height of a maximum, and further rounds its exact place."""
    tolerances = {"xatol": 1e-6, "fatol": 1e-10} if rounds > 1 else {"xatol": 1e-2, "fatol": 1e-4}
    for _ in range(rounds if len(axes) else 0):
        frame, start = _frame(case, theta, y, axes), np.zeros(len(axes))
        options = {"initial_simplex": np.vstack([start, 0.3 * np.eye(len(axes))])}
        found = optimize.minimize(
            lambda u, t=theta, f=frame: -case.loglike(t + f @ u, y),
            start,
            method="Nelder-Mead",
            options=options | tolerances | {"maxfev": 500 * rounds},
        )
        theta = theta + frame @ found.x
    return theta


def maximum(case, y, rounds=4):
    """By Nelder and Mead from the truth, and from each place between two values of a column."""
    names, (truth, lower, upper) = list(case.parameters), case.table
    smooth = [axis for axis, name in enumerate(names) if name not in case.rough]
    best = _climb(case, truth, y, smooth, rounds)
    values = np.unique(next(iter(case.design.values())))
    # Each rough axis is swept again if another may have moved since.
    for axis in len(case.rough) * [names.index(name) for name in case.rough]:
        places = (values[1:] + values[:-1]) / 2
        for place in places[(lower[axis] < places) & (places < upper[axis])]:
            trial = _climb(case, np.where(np.arange(len(best)) == axis, place, best), y, smooth, 1)
            best = max(best, trial, key=lambda theta: case.loglike(theta, y))
    return (
        _climb(case, best, y, list(range(len(names))) if len(smooth) else [], rounds)
        if case.rough
        else best
    )


def standard_errors(case, theta, y):
    """From statsmodels' numerical Hessian in whitened coordinates; None if it has not settled."""
    frame, found = _frame(case, theta, y, list(range(len(theta)))), []
    for step in (3e-3, 1e-3):
        hessian = approx_hess3(
            np.zeros(len(theta)), lambda u: case.loglike(theta + frame @ u, y), step
        )
        found.append(np.sqrt(np.diag(frame @ np.linalg.pinv(-hessian) @ frame.T)))
    return found[1] if np.allclose(*found, rtol=0.003, atol=0) and found[1].all() else None


def _positions(case, theta):
    """Vectors whose distances are Fisher's, for columns of parameter values."""
    case, counts = case.distinct
    if case.family == "normal":
        return np.sqrt(counts) * case.predict(theta) / case.noise + 0 * theta[0]
    if case.family in ("distribution", "own"):
        outcomes, width = case.outcomes
        logs = log_density(case.predict(theta), np.reshape(outcomes, (-1, 1, 1)))
        return np.hstack(2 * np.sqrt(counts * np.exp(logs) * width))
    return np.hstack(2 * np.sqrt(counts * case.shares(theta)))


def _length(case):
    ((lower,), (upper,)), data = case.table[1:], np.concatenate(list(case.design.values()))
    count = 600 if case.outcomes else 20_000
    sizes = np.geomspace(1e-13, 1e13, 2 * count)
    ends = [end for end in (lower, upper) if np.isfinite(end)]
    places = [np.add.outer([0, *ends], [sizes, -sizes]).ravel(), ends]
    places += [np.linspace(lower, upper, count)] if len(ends) == 2 else []
    places += [np.linspace(data.min() - 3 * np.ptp(data), data.max() + 3 * np.ptp(data), count)]
    places = np.unique(np.clip(np.concatenate(places), lower, upper))
    path = _positions(case, places[None, :, None])
    return np.linalg.norm(np.diff(path[np.isfinite(path).all(axis=1)], axis=0), axis=1).sum()


def _area(case, count):
    """Of a finite box's image, by triangles, on a grid that is densest at the edges."""
    shares = (1 - np.cos(np.linspace(1e-4, np.pi - 1e-4, count))) / 2
    first, second = (low + (high - low) * shares[:, None] for low, high in case.table[1:].T)
    total, last = 0, None
    for value in first:
        row = _positions(case, (value + 0 * second, second))
        if last is not None:
            for u, v in (
                (np.diff(row, axis=0), (last - row)[:-1]),
                (np.diff(last, axis=0), (last - row)[1:]),
            ):
                square = (u * u).sum(axis=1) * (v * v).sum(axis=1) - (u * v).sum(axis=1) ** 2
                total += np.sqrt(np.maximum(square, 0)).sum() / 2
        last = row
    return total


def fia(case):
    """The value, and how far the brute force may be off."""
    if not isinstance(case.comp, str):
        return case.comp, 0.01
    if len(case.parameters) == 1:
        return np.log(_length(case) / np.sqrt(2 * np.pi)), 0.003
    coarse, fine = (
        np.log(_area(case, n) / (2 * np.pi)) for n in ((40, 80) if case.outcomes else (300, 600))
    )
    return fine, 0.002 + abs(fine - coarse)
