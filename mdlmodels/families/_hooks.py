"""Calling a theory's hooks with arguments by name, and checking what they return."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdlmodels._errors import DataError, MDLError, listing
from mdlmodels.data._lotteries import for_parameters, has_lottery, lottery_in
from mdlmodels.data._parts import (
    is_part,
    offered_alternatives,
    slot_count,
    slots_joined,
    without_slots,
)
from mdlmodels.families._covariates import RowWise
from mdlmodels.families._likelihood import Prediction
from mdlmodels.numerics._arrays import ROWS, Array, Columns, Values, take_rows
from mdlmodels.parameters._covariates import Varying


class Hook:
    """A method that takes design columns and parameters by name, as many as it likes."""

    def __init__(
        self, method: Callable[..., Any], offered: Collection[str], on_request: Collection[str] = ()
    ) -> None:
        self.method = method
        self.name = getattr(method, "__qualname__", type(method).__name__)
        self.arguments: list[str] = []
        declared = inspect.signature(method).parameters.items()
        self._default_to_none = {name for name, given in declared if given.default is None}
        for name, argument in declared:
            if argument.kind is argument.VAR_KEYWORD:
                self.arguments += [other for other in offered if other not in self.arguments]
            elif name in offered or name in on_request:
                self.arguments.append(name)
            elif (
                argument.default is argument.empty and argument.kind is not argument.VAR_POSITIONAL
            ):
                raise MDLError(
                    f"{self.name} asks for {name!r}, but can only take: "
                    f"{listing(offered, 20) or 'nothing'}. Rename it, or declare it in the "
                    "class's design or parameters."
                )

    def __call__(self, *sources: Mapping[str, Any]) -> Any:
        known = {name: value for source in sources for name, value in source.items()}
        with np.errstate(all="ignore"):
            return self.method(**{name: known[name] for name in self.arguments if name in known})


class _LotteryHook(Hook):
    """One of a model that takes lotteries. `lotteries` gives the design columns of each."""

    def __init__(
        self,
        method: Callable[..., Any],
        offered: Collection[str],
        on_request: Collection[str],
        lotteries: Mapping[str, Sequence[str]],
        has_parameters: bool,
    ) -> None:
        super().__init__(method, offered, [*on_request, *lotteries])
        self._lotteries, self._has_parameters = lotteries, has_parameters

    def __call__(self, *sources: Mapping[str, Any]) -> Any:
        columns, found = sources[-1], {}
        for name, names in self._lotteries.items():
            is_long = has_lottery(names[0], columns)
            # A hook that can do without a lottery gets it only if three columns do not say it all.
            if name in self.arguments and (is_long or name not in self._default_to_none):
                lottery = lottery_in(columns, names)
                found[name] = for_parameters(lottery) if self._has_parameters else lottery
            elif is_long and self._has_parameters and len(names) > 1:
                raise DataError(
                    f"{self.name} is written for two outcomes, and these lotteries have more. "
                    f"Give it an argument {name}, which gets all of them as a mdl.Lottery."
                )
        try:
            return super().__call__(*sources, found)
        except TypeError as error:
            if not found:
                raise
            raise DataError(
                f"{self.name} failed ({error}). The formula makes {listing(found)} a mdl.Lottery, "
                "which has probabilities and payoffs; check that the model takes one there."
            ) from error


class _VaryingHook(Hook):
    """One that takes parameters with covariates."""

    def __init__(self, hook: Hook, varying: Sequence[Varying]) -> None:
        self.method, self.name = hook.method, hook.name
        self.arguments = [*hook.arguments, *(name for one in varying for name in one.columns)]
        self._call = RowWise(hook, varying, hook.arguments)

    def __call__(self, *sources: Mapping[str, Any]) -> Any:
        return self._call(*sources)


@dataclass(frozen=True)
class Hooks:
    """The methods that a subclass wrote, and the names that they may ask for."""

    instance: Any
    columns: Sequence[str]
    parameters: Sequence[str]
    varying: Sequence[Varying] = ()

    @property
    def owner(self) -> str:
        return type(self.instance).__name__

    def get(self, name: str, *, with_parameters: bool = False) -> Hook | None:
        if (method := getattr(self.instance, name, None)) is None:
            return None
        names = self.parameters if with_parameters else ()
        logged = [name for name in names if name in self.instance.logged_parameters]
        columns = without_slots(self.columns)
        design = [name for name in columns if not is_part(name)]
        offered = [*design, *names, *(f"log_{name}" for name in logged)]
        on_request = [f"log_{name}" for name in names]
        triples = {n: c for n, c in self.instance.lottery_columns.items() if n not in offered}
        firsts = {names[0] for names in triples.values()}
        single = {n: (n,) for n in design if n not in firsts and has_lottery(n, columns)}
        if lotteries := triples | single:
            hook: Hook = _LotteryHook(method, offered, on_request, lotteries, with_parameters)
        else:
            hook = Hook(method, offered, on_request)
        varies = any(one.parameter.name in names for one in self.varying)
        return _VaryingHook(hook, self.varying) if varies else hook

    def on_design(self, name: str, columns: Columns) -> Any:
        """What a hook of design columns returns; None if there is no such hook."""
        hook = self.get(name)
        return hook(offered_alternatives(columns)) if hook else None

    def required(self, name: str, returns: str) -> Hook:
        if (hook := self.get(name, with_parameters=True)) is None:
            raise MDLError(
                f"{self.owner} needs a method {name}(self, ...) that takes design "
                f"columns and parameters by name and returns {returns}."
            )
        return hook


def result_shape(values: Values, columns: Columns) -> tuple[int, int]:
    return len(values[ROWS]), max((column.shape[-1] for column in columns.values()), default=1)


def as_rows(result: Any, shape: tuple[int, ...], hook: str) -> Array:
    """A hook's result as floats of the full shape."""
    if isinstance(result, np.ndarray) and result.shape == shape and result.dtype == float:
        return result
    try:
        if result is None or np.iscomplexobj(result):
            raise TypeError
        return np.broadcast_to(np.asarray(result, dtype=float), shape)
    except (TypeError, ValueError):
        got = f"shape {result.shape}" if hasattr(result, "shape") else type(result).__name__
        raise MDLError(
            f"{hook} returned {got}, but must return real numbers of shape {shape}: columns "
            "have shape (n,) and parameters (m, 1), so arithmetic on them gives (m, n)."
        ) from None


def as_parts(result: Any, count: int, shape: tuple[int, int], hook: str) -> tuple[Array, ...]:
    """A hook's tuple of arrays, each of the full shape."""
    if not isinstance(result, tuple | list) or len(result) != count:
        got = (
            f"{len(result)} of them" if isinstance(result, tuple | list) else type(result).__name__
        )
        raise MDLError(f"{hook} must return a tuple of {count} arrays, one an outcome; got {got}.")
    return tuple(as_rows(part, shape, hook) for part in result)


def as_stack(result: Any, count: int, shape: tuple[int, int], hook: str) -> Array:
    """A hook's tuple of arrays as one of shape (m, count, n)."""
    return np.stack(as_parts(result, count, shape, hook), axis=1)


def on_arrays(formula: Callable[..., Any], values: Values, columns: Columns, hook: str) -> Any:
    """The first call of a formula, which may not be written for arrays."""
    try:
        return formula(values, columns)
    except MDLError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise MDLError(
            f"{hook} failed on arrays ({error}). It gets columns of shape (n,) and parameters of "
            "shape (m, 1): use numpy's functions, and np.where in place of if."
        ) from error


def _rows_far_from_extremes(columns: Columns) -> Iterator[int]:
    """For each column, the rows with the least maximum and the greatest minimum over its slots."""
    width = len(next(iter(columns.values()), ()))
    for column in (slots_joined(columns) if slot_count(columns) else columns).values():
        slots = column.reshape(-1, width)
        highest, lowest = slots.max(axis=0), slots.min(axis=0)
        # Alternatives that are alike are equally likely, however their utility was scaled.
        rows = np.flatnonzero(highest > lowest if np.any(highest > lowest) else np.ones(width))
        yield from (int(rows[highest[rows].argmin()]), int(rows[lowest[rows].argmax()]))


def checked_formula(formula: Prediction, values: Values, columns: Columns, hook: str) -> Prediction:
    """The formula, able to take a design for each parameter vector; refused unless elementwise.

    Rows are pooled, reordered and held out, and parameters come in batches. A formula that
    looks across either, as ``t / t.max()`` does, would give wrong numbers without a sign.
    """
    count, width = result_shape(values, columns)
    whole = on_arrays(formula, values, columns, hook)

    def agrees(part: Array, expected: Array) -> bool:
        if np.array_equal(part, expected):
            return True
        size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        return np.allclose(part, expected, rtol=1e-5, atol=1e-7 * size, equal_nan=True)

    if not agrees(formula(take_rows(values, slice(1, 2)), columns), whole[1:2]):
        raise MDLError(
            f"{hook} mixes the rows of its parameters, or is random. Each row of its result "
            "must depend on that row of the parameters only: avoid sum, max or [0] on them."
        )
    every = np.arange(width)
    # A column's maximum, say, shows in a row that does not hold it.
    tried = list(dict.fromkeys([0, width // 3, width - 1, *_rows_far_from_extremes(columns)]))[:12]
    alone = [every[[row, row]] for row in tried] if width > 1 else []
    for rows in (every[::-1], every[: width // 2 + 1], every[width // 2 :], *alone):
        try:
            same = agrees(formula(values, take_rows(columns, rows)), whole[..., rows])
        except (MDLError, ValueError, IndexError):
            same = False
        if not same:
            raise MDLError(
                f"{hook} looks across the data's rows, but each prediction must depend on its "
                "own row only. Compute things like t / t.max() in the data, and pass every "
                "per-row array as a design column."
            )

    def one_by_one(values: Values, columns: Columns) -> Array:
        if all(column.ndim == 1 for column in columns.values()):
            return formula(values, columns)
        return np.concatenate(
            [
                formula(
                    take_rows(values, slice(i, i + 1)),
                    {n: c if c.ndim == 1 else c[i] for n, c in columns.items()},
                )
                for i in range(len(values[ROWS]))
            ]
        )

    own = {n: c[(np.arange(width) - np.arange(count)[:, None]) % width] for n, c in columns.items()}
    try:
        broadcasts = agrees(formula(values, own), one_by_one(values, own))
    except Exception:  # the contract promises columns of shape (n,) only
        broadcasts = False
    return formula if broadcasts else one_by_one
