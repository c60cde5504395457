"""The verb `plot`."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from jcrr.analysis.plots import canvas, marks, scores, wording
from jcrr.analysis.plots.layout import Layout, Series
from jcrr.errors import ModelError
from jcrr.inference.intervals import NOT_ESTIMABLE

Drawn = list[tuple[Series, pd.DataFrame]]
DASHES = ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
MARKERS = "osDv"


def plot(
    result: Any,
    rate: str = "phi",
    *,
    x: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    band: str | None = "pointwise",
    rug: bool = True,
    panels: bool = False,
    ax: Any = None,
    label: str | None = None,
    color: Any = None,
) -> Figure:
    """Draw a rate of a fit, a bootstrap or a posterior, and return the figure.

    Args:
        result: Anything with `model` and `predict`.
        rate: "phi", "p", "r", "psi" or a parameter of the process; or "scores", for a fit's AIC or CV scores.
        x: A number gives curves, a factor points with bars, and two numbers a surface. Chosen if omitted.
        at: Values for other variables, in place of typical ones. A list gives a curve for each value.
        level: The coverage of the intervals.
        band: "pointwise", "simultaneous" (over each curve), or None for no intervals.
        rug: Show where each class has data.
        panels: Give each class its own axes.
        ax: The axes to draw on, or a list with one for each panel.
        label: This result's name in the legend.
        color: One colour for all that is drawn.
    """
    if not hasattr(result, "model") or not hasattr(result, "predict"):
        raise ModelError(f"`plot` takes a fit, a bootstrap or a posterior, not a {type(result).__name__}.")
    if color is not None and not is_color_like(color):
        raise ModelError(f'`color` must be a Matplotlib colour, such as "black", not {color!r}.')
    axes = canvas.given_axes(ax)
    if rate == "scores":
        return _figure(scores.draw(result, axes, label, color))
    layout = Layout(result.model, rate, x, at)
    options = {"level": level, "band": "pointwise" if band is None else band, "random": layout.random}
    drawn = [(series, result.predict(rate, series.cells, **options)) for series in layout.series]
    depth = _depth(layout, panels, len(axes))
    groups: dict[tuple[str, ...], Drawn] = {}
    for series, table in drawn:
        groups.setdefault(series.names[:depth], []).append((series, table))
    if axes and len(axes) != len(groups):
        raise ModelError(
            f"The plot has {len(groups)} panels, but `ax` has {len(axes)}. "
            "Give as many, or pick classes with `at`."
        )
    is_surface = len(layout.numbers) == 2
    if is_surface and any(np.ptp(series.rug, axis=0).min() == 0 for series in layout.series):
        raise ModelError("A surface needs both variables to vary within each class. Give `x` one name.")
    is_new, axes = not axes, axes or canvas.new_axes(len(groups), shared=not is_surface)
    for each, (title, group) in zip(axes, groups.items(), strict=True):
        if title:
            each.set_title(wording.literal(", ".join(title)), fontsize=10, loc="left")
        if is_surface:
            canvas.dress(each, *layout.numbers)
            continue
        pens = _pens(each, [series.names[depth:] for series, _ in group], label, color)
        _panel(each, layout, group, pens, band is not None, rug)
    if is_surface:
        colours, name = marks.surfaces(axes, drawn, layout.numbers, rug), wording.of_rate(result.model, rate)
        _figure(axes[0]).colorbar(colours, ax=axes, label=wording.literal(name)).outline.set_linewidth(0)
    for each in axes[: 3 * is_new]:
        canvas.widen(each)
    small_print = "; ".join(filter(None, [layout.statement, _omitted(layout, drawn)]))
    canvas.annotate(axes if is_new else axes[-1:], small_print)
    return _figure(axes[0])


def _figure(ax: Axes) -> Figure:
    figure: Any = ax.figure
    return figure.figure  # the whole figure, where the axes are in a subfigure


def _depth(layout: Layout, panels: bool, given: int) -> int:
    """How many of a series' names say which panel it is in."""
    every = max(len(series.names) for series in layout.series)
    if panels or len(layout.numbers) == 2 or given == len(layout.series) > 1:
        return every
    by_state = layout.rate == "psi" and not {"state", "to"} & {*layout.along, *layout.at}
    return 1 if by_state and given != 1 else every if given > 1 else 0


def _pens(ax: Axes, names: list[tuple[str, ...]], label: str | None, color: Any) -> list[marks.Pen]:
    """A second result's classes keep their colours, and differ in their dashes and markers."""
    before, pens = marks.count(ax, marks.ESTIMATE), []
    for at, parts in enumerate(names):
        hue, shape = (
            (before, 0) if len(names) == 1 else (at, before // len(names) + at // len(canvas.COLOURS))
        )
        shape = (shape if color is None else at) % len(DASHES)
        colour = canvas.COLOURS[hue % len(canvas.COLOURS)] if color is None else color
        text = wording.literal(", ".join([*([] if label is None else [str(label)]), *parts]))
        pens.append(marks.Pen(colour, DASHES[shape], MARKERS[shape], text or None))
    return pens


def _panel(ax: Axes, layout: Layout, group: Drawn, pens: list[marks.Pen], band: bool, rug: bool) -> None:
    if layout.numbers:
        (title,) = layout.numbers
        _curves(ax, title, group, pens, band, rug)
    else:
        title = wording.of_factor(layout.factor) if layout.factor else ""
        _points(ax, layout, group, pens, band)
    canvas.dress(ax, title, wording.of_rate(layout.model, layout.rate))
    rugs = marks.count(ax, marks.RUG)
    canvas.scale(ax, layout.model.predictors[layout.rate].is_probability, rugs)
    canvas.legend(ax, rugs, beside=not layout.numbers and len(group) > 1)


def _curves(ax: Axes, name: str, group: Drawn, pens: list[marks.Pen], band: bool, rug: bool) -> None:
    for (series, table), pen in zip(group, pens, strict=True):
        x = series.cells[name].to_numpy()
        if len(x) == 1 or series.piece is None:
            marks.points(ax, x, table, pen, band)
        else:
            marks.curve(ax, x, table, series.piece, pen, band)
    rugs = [(series.rug[:, 0], pen.colour) for (series, _), pen in zip(group, pens, strict=True)]
    if len(rugs) > len(canvas.COLOURS) or all(np.array_equal(rugs[0][0], values) for values, _ in rugs[1:]):
        rugs = [(np.unique(np.concatenate([values for values, _ in rugs])), canvas.GREY)]
    for values, colour in rugs[::-1] if rug else ():
        marks.rug(ax, values, colour)


def _points(ax: Axes, layout: Layout, group: Drawn, pens: list[marks.Pen], band: bool) -> None:
    places, before = _places(ax, layout), marks.count(ax, marks.ESTIMATE)
    spacing = np.diff(sorted(places.values())).min(initial=np.inf) if len(places) > 1 else 1.0
    shift = spacing * min(0.15, 0.6 / (len(group) + before))
    for at, ((series, table), pen) in enumerate(zip(group, pens, strict=True)):
        offset = shift * (at - (len(group) - 1) / 2 + before)
        marks.points(ax, np.array([places[level] + offset for level in series.levels]), table, pen, band)
    # Room for every class, whether or not it has an estimate.
    ends = [min(places.values()) - 0.4 * spacing, max(places.values()) + 0.4 * spacing]
    ax.update_datalim([(end, 0) for end in ends], updatey=False)
    ax.autoscale_view(scaley=False)


def _places(ax: Axes, layout: Layout) -> dict[Any, float]:
    """Years and ages stand at their values. Other classes stand in order, after any that the axes have."""
    levels = layout.levels()
    if all(isinstance(level, Real) and not isinstance(level, bool) for level in levels):
        whole = all(float(level).is_integer() for level in levels)
        ax.xaxis.set_major_locator(FixedLocator(levels) if len(levels) <= 8 else MaxNLocator(integer=whole))
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
        return {level: float(level) for level in levels}
    known = vars(ax).setdefault("_jcrr_classes", {})
    for level in levels:
        text = wording.of_class(layout.factor, level, alone=True) if layout.factor else ""
        known.setdefault(level, wording.literal(text))
    every = len(known) // 25 + 1
    texts = list(known.values())[::every]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    crowded = len(texts) * max(map(len, texts)) > 50
    ax.set_xticks(range(0, len(known), every), texts, **(slant if crowded else {}))
    return {level: float(at) for at, level in enumerate(known)}


def _omitted(layout: Layout, drawn: Drawn) -> str:
    lost = [(series, (table["note"] == NOT_ESTIMABLE).to_numpy()) for series, table in drawn]
    if not any(marked.any() for _, marked in lost):
        return ""
    if layout.factor is None:
        return "what is not estimable is left out"
    levels = dict.fromkeys(series.levels[at] for series, marked in lost for at in np.flatnonzero(marked))
    texts = [wording.of_class(layout.factor, level, alone=True) for level in levels]
    return f"not estimable: {wording.of_factor(layout.factor)} {', '.join(texts[:6])}" + ", …" * (
        len(texts) > 6
    )
