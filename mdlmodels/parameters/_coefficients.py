"""The parameter space under `covariates=`, and internal coordinates that suit its columns."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mdlmodels._errors import DataError, unknown
from mdlmodels.numerics._arrays import Array, Columns, Values
from mdlmodels.parameters._covariates import Varying, varied
from mdlmodels.parameters._location import Location
from mdlmodels.parameters._map import ParameterMap, by_names
from mdlmodels.parameters._parameter import Parameter
from mdlmodels.parameters._restrictions import restrict
from mdlmodels.parameters._space import ParameterSpace

#: The typical effect of a standard deviation of a covariate, beside a typical move of the index.
SLOPE_SCALE = 0.5


def split_restrictions(
    restrictions: Mapping[str, Any], names: Collection[str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those on the theory's parameters, and those on the coefficients of the parameters `names`."""

    def is_coefficient(name: Any) -> bool:
        return isinstance(name, str) and name.startswith(tuple(f"{n}:" for n in names))

    parts: tuple[dict[str, Any], dict[str, Any]] = dict(restrictions), {}
    for option, given in restrictions.items() if names else ():
        for side, part in enumerate(parts):
            if hasattr(given, "items"):
                part[option] = {n: v for n, v in given.items() if is_coefficient(n) == side}
            elif option == "ordered" and given:
                part[option] = [c for c in given if all(map(is_coefficient, c)) == side]
    return parts


def with_coefficients(
    space: ParameterSpace,
    terms: Mapping[str, Mapping[str, str | None]],
    restrictions: Mapping[str, Any],
) -> ParameterSpace:
    """`terms` gives each varying parameter's columns by their labels; None for an intercept."""
    if not (terms := {name: own for name, own in terms.items() if _varies(space, name)}):
        return space
    below, ranges = _all_below(space), {p.name: p for p in space.free}
    varying = [
        Varying(
            ranges[name],
            {f"{name}:{t}": c for t, c in terms[name].items()},
            tuple(alias for alias, root in space.tied.items() if root == name),
            below[name],
            tuple(n for n in below if name in below[n] and n not in terms),
        )
        for name in sorted(terms, key=lambda name: (len(below[name]), space.names.index(name)))
    ]
    own = {one.parameter.name: list(one.columns) for one in varying}
    own |= {alias: [] for one in varying for alias in one.aliases}
    declared = tuple(n for name in space.declared for n in own.get(name, [name]))
    inner = restrict([Parameter(n) for one in varying for n in one.columns], **restrictions)
    ranges = {p.name: p for p in (*space.free, *inner.free)}
    order = [(a, b) for b in below for a in below[b] if a not in terms and b not in terms]
    return ParameterSpace(
        declared,
        tuple(ranges[name] for name in declared if name in ranges),
        {**space.fixed, **inner.fixed},
        {n: root for n, root in space.tied.items() if n not in own} | dict(inner.tied),
        (*order, *inner.order),
        {**space.left_out, **inner.left_out},
        varying=tuple(varying),
    )


def _varies(space: ParameterSpace, name: str) -> bool:
    if name not in space.declared:
        raise unknown("parameter in covariates:", name, space.declared)
    if name not in space.names and name not in space.left_out:
        how = f"tied to {space.tied[name]}" if name in space.tied else "fixed"
        raise DataError(f"{name} has covariates, but it is {how}. Keep one of the two.")
    return name in space.names


def _all_below(space: ParameterSpace) -> dict[str, tuple[str, ...]]:
    below: dict[str, tuple[str, ...]] = dict.fromkeys(space.names, ())
    for smaller, larger in space.order:
        below[larger] = tuple(dict.fromkeys((*below[larger], *below[smaller], smaller)))
    return below


def redundant_columns(terms: Mapping[str, str | None], rows: Columns) -> dict[str, str]:
    """The terms that add nothing to any intercept and the earlier ones, each with the reason."""
    found, basis = {}, list[Array]()
    has_intercept = None in terms.values()
    for label, column in ((label, rows[name]) for label, name in terms.items() if name):
        rest = column - has_intercept * column.mean()
        if not np.abs(rest).max() > 1e-13 * np.abs(column).max():
            found[label] = "is constant" if has_intercept else "is zero"
            continue
        rest /= np.linalg.norm(rest)
        for earlier in basis * 2:
            rest = rest - (earlier @ rest) * earlier
        if np.linalg.norm(rest) < 1e-10:
            found[label] = "is a combination of the terms before it"
        else:
            basis.append(rest / np.linalg.norm(rest))
    return found


def coefficient_map(pooled: ParameterMap, space: ParameterSpace, points: Columns) -> ParameterMap:
    """The axes of the model without covariates hold for the index at the mean covariates.

    Each other coefficient moves the index along a column that is uncorrelated with the earlier
    ones, so the covariates' origins and units do not matter.
    """
    used = [column for one in space.varying for column in one.columns.values() if column]
    means = {name: points[name].mean() for name in used}
    coefficients = [name for one in space.varying for name in one.columns]
    known = {n: one for one in space.varying for n in (one.parameter.name, *one.aliases)}

    def at_means(name: str) -> tuple[Callable[[Values], Any], list[str]]:
        """The centre of a parameter's axis, and the names on which it depends."""
        centre, needs = pooled.centre_of(name)
        stems = [n.removeprefix("log_") for n in needs]
        sources = {known[stem].parameter: known[stem] for stem in stems if stem in known}
        plain = [n for n in needs if n.removeprefix("log_") not in known]
        ones = [replace(one, floors=(), ceilings=()) for one in sources.values()]
        return lambda values: centre(varied(ones, values, means, needs)), [
            *plain,
            *(n for one in ones for n in one.columns),
        ]

    scales, locations = pooled.scales_and_locations()
    for name in set(space.names) - set(coefficients):
        if pooled.scale_sources(pooled.names.index(name)) & known.keys():
            centre, needs = at_means(name)
            if name in locations:
                locations[name] = replace(
                    locations[name], centre=0.0, slopes={}, follows=(centre, tuple(needs))
                )
            else:
                scales[name] = by_names(centre, needs)
    for one in space.varying:
        name, slopes = (
            one.parameter.name,
            [n for n in one.columns if n in space.names and n != one.intercept],
        )
        follows, unit = at_means(name), pooled.unit_of(name)
        if (
            one.link == "logit"
            or one.floors
            or one.ceilings
            or (one.link == "log" and pooled.is_line[pooled.names.index(name)])
        ):
            middle = pooled.theta(pooled.close(np.outer([0, 0.5], np.ones(pooled.size))))
            with np.errstate(all="ignore"):
                low, high = one.index_of(
                    middle[:, pooled.names.index(name)],
                    dict(zip(pooled.names, middle.T, strict=True)),
                )
            is_usable = np.isfinite(high - low) and high != low
            place = Location(low, 2 * abs(high - low)) if is_usable else Location(0.0, 1.0)
        else:
            place = Location(0.0, unit, follows=(follows[0], tuple(follows[1])))
        shifts = {}
        if one.intercept:
            shifts = {n: -means[column] for n, column in one.columns.items() if column}
            locations[one.intercept] = replace(place, slopes=shifts)
        level = one.level(points)
        design = np.array([(points[one.columns[n] or ""] + shifts.get(n, 0)) for n in slopes])
        triangle: Any = (
            np.linalg.qr(design.T / np.sqrt(design.shape[-1]), mode="r") if slopes else design
        )
        for j, slope in enumerate(slopes):
            later = dict(
                zip(slopes[j + 1 :], (-triangle[j, j + 1 :] / triangle[j, j]).tolist(), strict=True)
            )
            # Without an intercept, the slopes share the task of centring the index.
            share = level[slope] - sum(weight * level[n] for n, weight in later.items())
            scale = SLOPE_SCALE * place.scale / abs(triangle[j, j])
            locations[slope] = Location(
                share * place.centre, scale, later, follows=_share_of(place, share)
            )
    return pooled.on(space, scales, locations)


def _share_of(place: Location, share: float) -> Any:
    if not (place.follows and share):
        return None
    centre, needs = place.follows
    return lambda values: share * centre(values), needs
