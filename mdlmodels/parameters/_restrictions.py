"""What remains free after a user's fixed, tied, bounds and ordered."""

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

from mdlmodels._arguments import as_number, as_pair
from mdlmodels._errors import DataError, unknown
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._space import ParameterSpace

RESTRICTIONS = ("fixed", "tied", "bounds", "ordered")


def restrict(
    declared: Sequence[Parameter],
    *,
    fixed: Any = None,
    tied: Any = None,
    bounds: Any = None,
    ordered: Any = None,
    hidden: Mapping[str, tuple[float, str]] | None = None,
) -> ParameterSpace:
    """Check a user's restrictions and resolve them.

    `hidden` gives a neutral value and the reason for parameters that the design cannot show.
    """
    ranges = {parameter.name: parameter for parameter in declared}
    fixed, tied, bounds = (
        _by_name(option, label, ranges)
        for option, label in ((fixed, "fixed"), (tied, "tied"), (bounds, "bounds"))
    )
    for name, pair in bounds.items():
        lower, upper = as_pair(pair, f"bounds[{name!r}]")
        ranges[name] = Parameter(
            name, -np.inf if lower is None else lower, np.inf if upper is None else upper
        )
    roots = _tie_roots(tied, fixed, ranges)
    for name, root in roots.items():
        # A range given for the shared value overrides the default range of its followers.
        if name in bounds or root not in bounds:
            ranges[root] = _narrowed(ranges[root], ranges[name].lower, ranges[name].upper)
    held = {name: _checked_value(ranges[name], value) for name, value in fixed.items()}
    hidden = hidden or {}
    idle = {
        name
        for name in hidden
        if name not in held
        and name not in roots
        and all(other in hidden for other, root in roots.items() if root == name)
    }
    given = {*held, *(name for name, root in roots.items() if root in held)}
    held |= {name: hidden[name][0] for name in idle}
    pairs = _order_pairs(ordered, ranges, roots, idle)
    held |= {name: held[root] for name, root in roots.items() if root in held}
    _propagate_order(pairs, ranges, held)
    return ParameterSpace(
        declared=tuple(ranges),
        free=tuple(p for name, p in ranges.items() if name not in held and name not in roots),
        fixed=held,
        tied={name: root for name, root in roots.items() if root not in held},
        order=tuple((a, b) for a, b in pairs if a not in held and b not in held),
        left_out={n: why for n, (_, why) in hidden.items() if n in held and n not in given},
    )


def _by_name(option: Any, label: str, known: Mapping[str, Parameter]) -> dict[str, Any]:
    if option is None:
        return {}
    if not hasattr(option, "items"):
        raise DataError(f"{label} must be a dict by parameter name, not {option!r}.")
    for name in dict(option.items()):
        if name not in known:
            raise unknown(f"parameter in {label}:", name, known)
    return dict(option.items())


def _checked_value(parameter: Parameter, value: Any) -> float:
    number = as_number(value, f"The fixed value of {parameter.name}")
    if not (parameter.lower <= number <= parameter.upper and np.isfinite(number)):
        raise DataError(
            f"{parameter.name} is fixed at {number:g}, outside its range [{parameter.lower:g}, "
            f"{parameter.upper:g}]. Choose a finite value inside it, or widen it with bounds=."
        )
    return number


def _tie_roots(
    tied: Mapping[str, Any], fixed: Mapping[str, Any], known: Mapping[str, Parameter]
) -> dict[str, str]:
    roots = {}
    for name in tied:
        if name in fixed:
            raise DataError(f"{name} is both fixed and tied. Keep one of the two.")
        path = [name]
        while path[-1] in tied:
            target = tied[path[-1]]
            if not isinstance(target, str) or target not in known:
                raise unknown("parameter in tied:", target, known)
            if target in path:
                raise DataError(
                    f"tied goes in a circle: {' = '.join([*path, target])}. Leave one of them free."
                )
            path.append(target)
        roots[name] = path[-1]
    return roots


def _narrowed(parameter: Parameter, lower: float, upper: float) -> Parameter:
    lower, upper = max(lower, parameter.lower), min(upper, parameter.upper)
    if lower >= upper:
        raise DataError(
            f"The restrictions leave no range for {parameter.name}: it must be at least "
            f"{lower:g} and at most {upper:g}. Loosen bounds, tied or ordered, or fix it."
        )
    return Parameter(parameter.name, lower, upper)


def _order_pairs(
    ordered: Any, known: Mapping[str, Parameter], roots: Mapping[str, str], idle: set[str]
) -> list[tuple[str, str]]:
    """The (smaller, larger) pairs, each after all pairs that lead up to it."""
    pairs: list[tuple[str, str]] = []
    for chain in ordered or ():
        if isinstance(chain, str) or not isinstance(chain, Sequence) or len(chain) < 2:
            raise DataError(
                "ordered must be a list of chains of two or more names, such as "
                f'[("beta", "alpha")], not {ordered!r}.'
            )
        for name in chain:
            if name not in known:
                raise unknown("parameter in ordered:", name, known)
        shown = [roots.get(name, name) for name in chain if roots.get(name, name) not in idle]
        pairs += [(a, b) for a, b in pairwise(shown) if a != b and (a, b) not in pairs]
    graph = {name: [a for a, b in pairs if b == name] for name in known}
    try:
        rank = list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        raise DataError(
            f"ordered goes in a circle: {' <= '.join(error.args[1])}. Use tied= for equality."
        ) from None
    return sorted(pairs, key=lambda pair: rank.index(pair[0]))


def _propagate_order(
    pairs: Sequence[tuple[str, str]], ranges: dict[str, Parameter], held: Mapping[str, float]
) -> None:
    for smaller, larger in pairs:
        floor = held.get(smaller, ranges[smaller].lower)
        if larger not in held:
            ranges[larger] = _narrowed(ranges[larger], floor, np.inf)
        elif floor > held[larger]:
            raise DataError(
                f"ordered puts {smaller} below {larger}, but {larger} is fixed at "
                f"{held[larger]:g} and {smaller} is at least {floor:g}. Change one of them."
            )
    for smaller, larger in reversed(pairs):
        if smaller not in held:
            ceiling = held.get(larger, ranges[larger].upper)
            ranges[smaller] = _narrowed(ranges[smaller], -np.inf, ceiling)
