"""The verb `plot`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure

from jcrr.analysis.plot import canvas, marks, scores, wording
from jcrr.analysis.plot.layout import Layout
from jcrr.analysis.plot.panels import Drawn, draw_panel, pens_for
from jcrr.arguments import refusal_of
from jcrr.errors import ModelError
from jcrr.results.intervals import NOT_ESTIMABLE


def plot(
    result: Any,
    rate: str | None = None,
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
        rate: A rate such as "p", or a parameter of the process; or "scores", for a fit's AIC or CV scores.
            If omitted it is the model's first, which is survival in the built-in models.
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
        raise ModelError(f"`plot` takes a fit, a bootstrap or a posterior, not {refusal_of(result)}")
    if color is not None and not is_color_like(color):
        raise ModelError(f'`color` must be a Matplotlib colour, such as "black", not {color!r}.')
    axes = canvas.given_axes(ax)
    if rate is None:
        rate = next(iter(result.model.predictors))
    if rate == "scores" and rate not in result.model.predictors:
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
    is_new = not axes
    axes = axes or canvas.new_axes(len(groups), shared=not is_surface)
    for each, (title, group) in zip(axes, groups.items(), strict=True):
        if title:
            each.set_title(wording.literal(", ".join(title)), fontsize=10, loc="left")
        if is_surface:
            canvas.dress(each, *layout.numbers)
            continue
        pens = pens_for(each, [series.names[depth:] for series, _ in group], label, color)
        draw_panel(each, layout, group, pens, band is not None, rug)
    if is_surface:
        colours = marks.surfaces(axes, drawn, layout.numbers, rug)
        name = wording.of_rate(result.model, rate)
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
    is_move = layout.model.predictors[layout.rate].parameter.is_move
    by_state = is_move and not {"state", "to"} & {*layout.along, *layout.at}
    return 1 if by_state and given != 1 else every if given > 1 else 0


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
