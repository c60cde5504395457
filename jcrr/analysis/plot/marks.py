"""Curves, points, rugs and surfaces, from a table of predictions."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jcrr.analysis.plot.canvas import GREY
from jcrr.analysis.plot.layout import Series
from jcrr.results.intervals import BOUNDARY, FIXED, NOT_ESTIMABLE

ESTIMATE, RUG, LEVELS = "jcrr-estimate", "jcrr-rug", "jcrr-levels"
MOST_TICKS = 1_500
TOO_FAR = 0.12  # of the axes' lengths: a surface is not drawn further than this from the data
MARKERS = {BOUNDARY: "^", FIXED: "x"}
DASHES = {BOUNDARY: ":", FIXED: (0, (1, 3))}


class Pen(NamedTuple):
    colour: Any
    dashes: Any
    marker: str
    label: str | None


def count(ax: Axes, kind: str) -> int:
    """How many such marks the axes hold, from this plot and from earlier ones."""
    return sum(str(artist.get_gid()).startswith(kind) for artist in ax.get_children())


def _tag(ax: Axes, kind: str) -> str:
    return f"{kind}-{count(ax, kind)}"


def _where(table: pd.DataFrame, column: str, shown: Any) -> np.ndarray:
    return np.where(shown, table[column].to_numpy(float), np.nan)


def curve(ax: Axes, x: np.ndarray, table: pd.DataFrame, piece: np.ndarray, pen: Pen, band: bool) -> None:
    # A row of NaN between two pieces breaks the line where the rate jumps.
    rows = np.insert(np.arange(len(x)), np.flatnonzero(np.diff(piece)) + 1, -1)
    x, table = x[rows], table.reset_index(drop=True).reindex(rows)
    note = table["note"].to_numpy()
    if band:
        lower, upper = (
            _where(table, end, (note != NOT_ESTIMABLE) & (note != FIXED)) for end in ("lower", "upper")
        )
        ax.fill_between(x, lower, upper, color=pen.colour, alpha=0.17, linewidth=0)
    style: dict[str, Any] = {"color": pen.colour, "linewidth": 1.8}
    y = _where(table, "estimate", note == "")
    ax.plot(x, y, linestyle=pen.dashes, label=pen.label, gid=_tag(ax, ESTIMATE), **style)
    for kind, dashes in DASHES.items():
        if (note == kind).any():
            ax.plot(x, _where(table, "estimate", note == kind), linestyle=dashes, **style)
            _key(ax, kind, linestyle=dashes)


def points(ax: Axes, x: np.ndarray, table: pd.DataFrame, pen: Pen, band: bool) -> None:
    note = table["note"].to_numpy()
    if band and (barred := (note != NOT_ESTIMABLE) & table["lower"].notna().to_numpy()).any():
        ax.vlines(x[barred], table["lower"][barred], table["upper"][barred], color=pen.colour, linewidth=1.2)
    style: dict[str, Any] = {"color": pen.colour, "linestyle": "", "markersize": 5 if len(x) < 40 else 3.5}
    y = _where(table, "estimate", note == "")
    ax.plot(x, y, marker=pen.marker, label=pen.label, gid=_tag(ax, ESTIMATE), **style)
    for kind, marker in MARKERS.items():
        if (note == kind).any():
            ax.plot(
                x, _where(table, "estimate", note == kind), marker=marker, markerfacecolor="white", **style
            )
            _key(ax, kind, linestyle="", marker=marker, markerfacecolor="white")


def scatter(ax: Axes, x: np.ndarray, table: pd.DataFrame, pen: Pen, band: bool) -> None:
    """The levels of a random effect, lighter than the curve that is their mean."""
    shown = table["note"].to_numpy() == ""
    if band:
        lower, upper = (_where(table, end, shown) for end in ("lower", "upper"))
        ax.vlines(x, lower, upper, color=pen.colour, linewidth=0.7, alpha=0.4)
    style: dict[str, Any] = {"color": pen.colour, "linestyle": "", "markersize": 3.5, "alpha": 0.75}
    ax.plot(x, _where(table, "estimate", shown), marker=pen.marker, gid=_tag(ax, LEVELS), **style)


def _key(ax: Axes, note: str, **style: Any) -> None:
    label = "on a boundary" if note == BOUNDARY else note
    if label not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], color=GREY, label=label, **style)


def rug(ax: Axes, values: np.ndarray, colour: Any) -> None:
    """In a row of its own, above those that are there."""
    values = values[np.linspace(0, len(values) - 1, min(len(values), MOST_TICKS)).astype(int)]
    base = 0.006 + 0.024 * count(ax, RUG)
    alpha = float(np.clip(8 / np.sqrt(len(values)), 0.25, 0.9))
    style: dict[str, Any] = {"color": colour, "linewidth": 0.6, "alpha": alpha, "gid": _tag(ax, RUG)}
    limits = ax.dataLim.frozen()
    ax.vlines(values, base, base + 0.02, transform=ax.get_xaxis_transform(), **style)
    ax.dataLim.set(limits)


def surfaces(
    axes: list[Axes], drawn: list[tuple[Series, pd.DataFrame]], x: tuple[str, ...], dots: bool
) -> Any:
    """All on one scale of colour, which is returned."""
    heights = [_heights(series, table, x) for series, table in drawn]
    shown = np.concatenate([height.compressed() for *_, height in heights])
    ends = (shown.min(), shown.max() + 1e-9) if shown.size else (0, 1)
    levels = MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(*ends)
    for ax, (series, _), grid in zip(axes, drawn, heights, strict=True):
        filled = ax.contourf(*grid, levels=levels, cmap="viridis")
        if grid[2].count() and np.ptp(grid[2]) > 1e-9:
            lines = ax.contour(*grid, levels=levels[::2], colors="white", linewidths=0.6)
            ax.clabel(lines, fontsize=7, fmt="%g")
        if dots:
            some = series.rug[:: len(series.rug) // MOST_TICKS + 1]
            ax.plot(*some.T, ".", color="black", markersize=1.6, alpha=0.35, markeredgewidth=0)
    return filled


def _heights(series: Series, table: pd.DataFrame, x: tuple[str, ...]) -> tuple[Any, Any, Any]:
    from scipy.spatial import KDTree

    cells = series.cells[list(x)].to_numpy(float)
    across, up = np.unique(cells[:, 0]), np.unique(cells[:, 1])
    # Few distinct values, such as five ages, leave gaps that are not a lack of data.
    gaps = [np.median(np.diff(np.unique(values))) for values in series.rug.T]
    reach = np.maximum(TOO_FAR * np.ptp(cells, axis=0), gaps)
    far = KDTree(series.rug / reach).query(cells / reach)[0] > 1
    height = _where(table, "estimate", ~far & (table["note"] != NOT_ESTIMABLE))
    return across, up, np.ma.masked_invalid(height.reshape(len(up), len(across)))
