"""Figures from DataFrames. Shade, hatching and line style carry the meaning, never colour."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from mdlmodels.report._point_labels import label_points

_FILLS = [
    ("0.25", ""),
    ("0.8", ""),
    ("white", "////"),
    ("0.55", ""),
    ("white", "...."),
    ("0.8", "xxx"),
]
_LINES = ["-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1))]
_MARKERS = "os^Dv<>PX*"


def _axes(ax: Any, height: float = 4.0) -> Any:
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError:
            raise ImportError("Plots need matplotlib: pip install matplotlib") from None
        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _text(label: Any) -> str:
    """Two dollar signs would start mathematics, and a leading underscore hides a legend entry."""
    text = " ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return " " * text.startswith("_") + text.replace("$", r"\$")


def _legend(ax: Any, most: int = 4) -> None:
    longest = max(map(len, ax.get_legend_handles_labels()[1]), default=0)
    columns = int(np.clip(80 // (longest + 7), 1, most))
    ax.legend(
        frameon=False, ncols=columns, loc="lower left", bbox_to_anchor=(0, 1), fontsize="small"
    )


def _name_rows(ax: Any, names: Iterable[Any]) -> None:
    labels = [_text(name) for name in names]
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)


def _name_points(ax: Any, x: pd.Series, y: pd.Series) -> None:
    label_points(ax, {_text(name): (x[name], y[name]) for name in y.dropna().index})


def plot_bars(frame: pd.DataFrame, label: str, ax: Any = None) -> Any:
    """A group of horizontal bars for each row."""
    count = frame.shape[1]
    ax = _axes(ax, float(np.clip(1.2 + 0.2 * frame.size + 0.1 * len(frame), 2.5, 12)))
    for position, ((name, column), (shade, hatch)) in enumerate(zip(frame.items(), cycle(_FILLS))):
        places = np.arange(len(frame)) + 0.8 * ((position + 0.5) / count - 0.5)
        style = {"color": shade, "hatch": hatch, "edgecolor": "black", "linewidth": 0.6}
        ax.barh(places, column.to_numpy(dtype=float), 0.8 / count, label=_text(name), **style)
    _name_rows(ax, frame.index)
    ax.set_xlabel(_text(label))
    if count > 1:
        _legend(ax)
    return ax


def plot_lengths(table: pd.DataFrame, ax: Any = None) -> Any:
    """Description lengths, less the part of the misfit that every model has."""
    table = table[np.isfinite(table.mdl)]
    ax = _axes(ax, 1.6 + 0.4 * len(table))
    misfit, rows = table.llf.max() - table.llf, np.arange(len(table))
    style = {"edgecolor": "black", "linewidth": 0.6, "height": 0.6}
    ax.barh(rows, table.mdl + table.llf, color="0.8", label="Complexity", **style)
    bars = ax.barh(
        rows,
        misfit,
        left=table.mdl + table.llf,
        color="0.25",
        label="Misfit beyond the best fit",
        **style,
    )
    totals = table.mdl + table.llf.max()
    ax.bar_label(
        bars,
        [f"{t:.2f}{' (shortest)' * bool(t == totals.min())}" for t in totals],
        padding=3,
        fontsize="small",
    )
    _name_rows(ax, table.index)
    ax.set_xlim(
        min(0, 1.3 * totals.min()) if len(table) else 0,
        1.25 * totals.max() if totals.max() > 0 else 1,
    )
    ax.set_xlabel("Description length beyond the best fit (nats)")
    _legend(ax)
    return ax


def plot_penalties(table: pd.DataFrame, aic: float, bic: float, ax: Any = None) -> Any:
    """Penalties against k, relative to the smallest model. `aic` and `bic` are slopes."""
    ax, table = _axes(ax), table.sort_values(["k", "comp"])
    k, penalty = table.k, table.comp - table.comp.dropna().head(1).sum()
    span = np.array([k.min(), max(k.max(), k.min() + 0.2)])
    if table.aic.notna().any():
        ax.plot(span, (span - span[0]) * aic, "--", color="black", label="AIC")
        ax.plot(span, (span - span[0]) * bic, ":", color="black", label="BIC")
    ax.plot(k, penalty, "o", color="black", label="MDL")
    ax.set_xticks(range(int(k.min()), int(k.max()) + 1))
    _name_points(ax, k, penalty)
    ax.set(xlabel="Free parameters (k)", ylabel="Penalty beyond the smallest model's (nats)")
    _legend(ax)
    return ax


def _styles() -> Iterator[dict[str, Any]]:
    for line, marker, shade in zip(
        cycle(_LINES), cycle(_MARKERS), cycle(["0.55", "black", "black", "0.3"])
    ):
        yield {"linestyle": line, "marker": marker, "color": shade, "markerfacecolor": "white"}


def plot_curves(
    observed: Mapping[Any, pd.Series],
    curves: Mapping[Any, pd.Series],
    across: str,
    label: str,
    ax: Any = None,
) -> Any:
    """Each Series is indexed by the horizontal variable. Observations under None are of all."""
    ax, styles = _axes(ax), dict(zip(curves, _styles(), strict=False))
    for name, curve in curves.items():
        ax.plot(curve.index, curve, **styles[name] | {"marker": ""}, label=_text(name))
    for name, points in observed.items():
        style = styles.get(name, {"marker": "o", "color": "black", "markerfacecolor": "white"})
        words = "Observed mean" if name is None else f"{_text(name)}, observed"
        ax.plot(points.index, points, **style | {"linestyle": ""}, label=words)
    ax.set(xlabel=_text(across), ylabel=_text(label))
    _legend(ax, 3)
    return ax


def plot_calibration(observed: Mapping[Any, pd.Series], label: str, ax: Any = None) -> Any:
    """Mean outcomes of rows with like predictions, indexed by the mean of those."""
    ax = _axes(ax)
    numbers = np.concatenate([[*points.index, *points] for points in observed.values()])
    ax.plot(*[[numbers.min(), numbers.max()]] * 2, color="0.75", linewidth=1, label="Perfect fit")
    for (name, points), style in zip(observed.items(), _styles(), strict=False):
        ax.plot(
            points.index, points, **style | {"linestyle": "", "color": "black"}, label=_text(name)
        )
    ax.set(xlabel=f"{_text(label)}: predicted", ylabel="Observed, in rows with like predictions")
    _legend(ax, 3)
    return ax


def plot_posterior(posterior: pd.DataFrame, ax: Any = None) -> Any:
    """A column for each subject, sorted by its likeliest type and by how sure that is."""
    ax, table = _axes(ax), posterior.to_numpy()
    table = table[np.lexsort((-table.max(axis=1), table.argmax(axis=1)))]
    tops = np.hstack([np.zeros((len(table), 1)), table.cumsum(axis=1)])
    for j, (name, (shade, hatch)) in enumerate(zip(posterior, cycle(_FILLS))):
        style = {"facecolor": shade, "hatch": hatch, "edgecolor": "black", "linewidth": 0.4}
        ax.stairs(tops[:, j + 1], baseline=tops[:, j], fill=True, label=_text(name), **style)
    ax.set(xlim=(0, len(table)), ylim=(0, 1), ylabel="Posterior probability of each type")
    ax.set_xlabel("Subjects, by their likeliest type")
    _legend(ax)
    return ax


def plot_matrix(shares: pd.DataFrame, label: str, ax: Any = None) -> Any:
    ax = _axes(ax, 2 + 0.5 * len(shares))
    ax.imshow(shares.to_numpy(), cmap="Greys", vmin=0, vmax=1, aspect="auto")
    for (row, column), share in np.ndenumerate(shares.to_numpy()):
        shade = "white" if share > 0.55 else "black"
        ax.text(
            column,
            row,
            "" if np.isnan(share) else f"{share:.1%}",
            ha="center",
            va="center",
            color=shade,
        )
    turned = {"rotation": 30, "ha": "right"} if shares.shape[1] > 3 else {}
    ax.set_xticks(range(shares.shape[1]), [_text(name) for name in shares.columns], **turned)
    _name_rows(ax, shares.index)
    ax.spines[["top", "right"]].set_visible(True)
    ax.set(xlabel=label, ylabel="True model")
    return ax


def plot_sweep(rates: pd.DataFrame, label: str, ax: Any = None) -> Any:
    ax, is_numeric = _axes(ax), pd.api.types.is_numeric_dtype(rates.index.dtype)
    rates = rates.sort_index() if is_numeric else rates
    x = rates.index if is_numeric else [_text(value) for value in rates.index]
    for (name, column), line, marker in zip(rates.items(), cycle(_LINES), cycle(_MARKERS)):
        fill = "black" if name == "mdl" else "none"
        ax.plot(
            x,
            column,
            linestyle=line,
            marker=marker,
            color="black",
            markerfacecolor=fill,
            label=str(name).upper(),
        )
    if is_numeric and rates.index.min() > 0 and rates.index.max() > 20 * rates.index.min():
        ax.set_xscale("log")
    ax.set(xlabel=_text(rates.index.name), ylabel=_text(label), ylim=(0, 1.04))
    _legend(ax)
    return ax


def plot_criteria(gaps: pd.DataFrame, ax: Any = None) -> Any:
    """Each criterion's distance from its best, along rows that grow in complexity."""
    ax = _axes(ax)
    for (name, column), style in zip(gaps.items(), _styles(), strict=False):
        fill = {"markerfacecolor": "black", "color": "black"} if name == "mdl" else {}
        ax.plot(range(len(gaps)), column, **style | fill, label=str(name).upper())
    turned = {"rotation": 30, "ha": "right"} if len(gaps) > 6 else {}
    ax.set_xticks(range(len(gaps)), [_text(name) for name in gaps.index], **turned)
    ax.set_yscale("symlog", linthresh=10)
    ticks = np.append([0, 2, 5], np.outer(10.0 ** np.arange(1, 8), [1, 3]))
    ax.set_yticks(ticks[ticks <= ax.get_ylim()[1]])
    ax.yaxis.set_major_formatter("{x:,.0f}")
    ax.set_ylim(bottom=-1)
    ax.set_ylabel("Nats behind the best (0 is selected)")
    _legend(ax)
    return ax


def plot_frontier(table: pd.DataFrame, ax: Any = None) -> Any:
    ax, edge = _axes(ax), table[table.on_frontier].sort_values("restrictiveness")
    errors = {"xerr": table.restrictiveness_se, "yerr": table.completeness_se}
    ax.errorbar(
        table.restrictiveness, table.completeness, **errors, fmt="none", ecolor="0.7", zorder=1
    )
    ax.plot(edge.restrictiveness, edge.completeness, "o-", color="black", label="On the frontier")
    if len(rest := table[~table.on_frontier]):
        ax.plot(
            rest.restrictiveness,
            rest.completeness,
            "o",
            color="black",
            markerfacecolor="white",
            label="Dominated",
        )
    _name_points(ax, table.restrictiveness, table.completeness)
    ax.set(xlabel="Restrictiveness", ylabel="Completeness")
    _legend(ax)
    return ax


def plot_estimates(params: pd.DataFrame, at_bound: np.ndarray, ax: Any = None) -> Any:
    """A histogram of one parameter, or the first two against each other."""
    ax = _axes(ax)
    # A value that stands for an infinite limit would flatten all the others.
    is_shown = (params.iloc[:, :2].abs() < 1e100).all(axis=1).to_numpy()
    shown, at_bound = params.iloc[is_shown, :2], at_bound[is_shown]
    if shown.shape[1] == 1:
        ax.hist(shown.iloc[:, 0], bins=30, color="0.6", edgecolor="black")
        ax.set(xlabel=_text(shown.columns[0]), ylabel="Count")
    elif shown.shape[1] == 2:
        for rows, marker, label in (
            (~at_bound, "o", "Inside the bounds"),
            (at_bound, "x", "On a bound"),
        ):
            if rows.any():
                ax.plot(
                    *shown[rows].to_numpy().T,
                    marker,
                    color="black",
                    markerfacecolor="none",
                    label=label,
                )
        for set_scale, (_, column) in zip(
            (ax.set_xscale, ax.set_yscale), shown.items(), strict=True
        ):
            if (typical := column.abs().median()) > 0 and column.abs().max() > 100 * typical:
                set_scale("symlog", linthresh=10 ** np.floor(np.log10(typical)))
        ax.set(xlabel=_text(shown.columns[0]), ylabel=_text(shown.columns[1]))
        if at_bound.any():
            _legend(ax)
    if not is_shown.all():
        ax.set_title(
            f"{(~is_shown).sum()} not shown: infinite or missing", loc="right", fontsize="small"
        )
    return ax
