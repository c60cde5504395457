"""The verb `profile`."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcrr.analysis.profiles.tether import Held, Profiler, Quantity
from jcrr.display import NOT_CONVERGED
from jcrr.errors import ModelError, suggest, warn
from jcrr.inference import intervals, summary
from jcrr.inference.fit import Fit
from jcrr.inference.prediction import MoveRequest, Request, request
from jcrr.progress import track

EDGE = 1e-9  # a probability this near 0 or 1 is reported as 0 or 1
TOLERANCE = 2e-5  # of an end, as a share of its distance from the estimate
FAR = 10.0  # typical changes of a linear predictor, beyond which a level profile is taken to stay level
STEPS = 80


class Target(NamedTuple):
    quantity: Quantity
    edges: tuple[float, float] = (-np.inf, np.inf)
    """The values of the quantity beyond which there is nothing to search."""
    report: Callable[[float], float] = float


def profile(
    fit: Fit,
    what: str | Iterable[str] | None = None,
    newdata: Any = None,
    *,
    level: float = 0.95,
    random: bool = True,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Profile-likelihood intervals, which hold on a boundary too and are widened by the fit's c-hat.

    `what` is a rate, with `newdata` and `random` as in `predict`, or the names of coefficients. Without it,
    every coefficient that is not part of a smooth or a random effect is profiled. A penalised likelihood is
    profiled at the fit's smoothing parameters.
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"`profile` takes the result of `jcrr.fit`, not a {type(fit).__name__}.")
    intervals.check(level)
    if not np.isfinite(fit.point.information).all():
        raise ModelError("This fit has no finite derivatives, so it cannot be profiled. See its summary.")
    targets: list[Target | None]
    if isinstance(what, str) and what in fit.model.predictors:
        table = fit.predict(what, newdata, random=random)
        targets = list(_of_cells(request(fit.model, what, newdata, random=random), fit.model.basis))
    else:
        table = _coefficients(fit, what, newdata)
        rows = fit.model.basis[[fit.model.parameter_names.index(name) for name in table.index]]
        targets = [Target(Quantity(row[None])) for row in rows]
    if not fit.converged:
        warn("The fit did not converge, so its profile intervals cannot be trusted. See its summary.")
    ends, notes = table[["lower", "upper"]].to_numpy(copy=True), table["note"].to_numpy(object, copy=True)
    search = _Search(Profiler(fit), fit.c_hat * intervals.normal_quantile(level) ** 2)
    with track("Profiling", len(targets), show=progress) as advance:
        for at, target in enumerate(targets):
            if target is not None:
                ends[at] = search.interval(target)
                notes[at] = NOT_CONVERGED if np.isnan(ends[at]).any() else notes[at]
            advance()
    if failed := int((notes == NOT_CONVERGED).sum()):
        warn(
            f"The search failed for {failed} of {len(notes)} intervals, whose ends are NaN. This is usual "
            "where a log or identity link takes a rate to 0 or 1: use the logit."
        )
    if search.lowest < -0.01:
        warn(f"Profiling found a -2logL {-search.lowest:.3g} below the fit's. Refit with more `starts`.")
    return table.drop(columns="se").assign(lower=ends[:, 0], upper=ends[:, 1], note=notes)


def _coefficients(fit: Fit, what: Any, newdata: Any) -> pd.DataFrame:
    model, coef = fit.model, fit.coef
    names = list(what) if isinstance(what, Iterable) and not isinstance(what, str) else [what]
    for name in () if what is None else names:
        if isinstance(name, str) and name in model.predictors:
            raise ModelError(f'Profile one rate at a time, as in `jcrr.profile(fit, "{name}")`.')
        if name not in model.parameter_names:
            choices = [*model.predictors, *model.parameter_names]
            raise ModelError(f"The model has no rate or coefficient `{name}`. {suggest(name, choices)}")
    if newdata is not None:
        raise ModelError('`newdata` is for a rate, as in `jcrr.profile(fit, "phi", newdata)`.')
    return summary.parametric(model, coef) if what is None else coef.loc[names]


def _of_cells(cells: Request, basis: np.ndarray) -> Iterator[Target | None]:
    """None for a cell that does not depend on the coefficients."""
    link, basis, edges = cells.link, basis[cells.predictor.columns], (-np.inf, np.inf)
    if cells.predictor.is_probability:
        edges = tuple(np.sort(link.forward(np.array([EDGE, 1 - EDGE]))))
    for at, rows in enumerate(cells.matrix):
        most = 1.0
        if isinstance(cells, MoveRequest):
            to, most = cells.to[at], cells.left[at]
            rows = rows[to] - rows[cells.shares[at] & (np.arange(len(rows)) != to)]
        if np.isnan(cells.fixed[at]) and not cells.unknown[at] and rows.any():
            yield Target(Quantity(np.atleast_2d(rows) @ basis), edges, partial(_rate, link.inverse, most))
        else:
            yield None


def _rate(inverse: Callable[[Any], Any], most: float, value: float) -> float:
    rate = float(most * inverse(np.float64(value)))
    return rate if abs(rate) > 1e-300 else 0.0


class _Search:
    """For the values at which a quantity's profile deviance has risen by `threshold`."""

    def __init__(self, profiler: Profiler, threshold: float) -> None:
        self.profiler, self.threshold = profiler, threshold
        self.lowest = 0.0
        self.found: dict[tuple[bytes, tuple[float, float]], list[float]] = {}

    def interval(self, target: Target) -> list[float]:
        key = target.quantity.contrasts.tobytes(), target.edges
        if key not in self.found:
            self.found[key] = [self._end(target, side) for side in (-1, 1)]
        ends = [target.report(end) for end in self.found[key]]
        return ends[::-1] if target.report(-1.0) > target.report(1.0) else ends

    def _height(self, held: Held) -> float:
        """Near linear in the quantity on each side of the estimate: 0 there, and 1 at the interval's end."""
        return float(np.sqrt(np.clip(held.rise / self.threshold, 0, 1e6)))

    def _end(self, target: Target, side: int) -> float:
        quantity, profiler, edge = target.quantity, self.profiler, target.edges[side > 0]
        inner, outer = profiler.at_estimate(quantity), None
        estimate = inner.value
        if side * (estimate - edge) >= 0:
            return side * np.inf
        unit = float(np.linalg.norm(quantity.contrasts, axis=1).max())
        latest, reach, level = inner, unit, False
        # From a boundary the estimate says nothing of scale, so the search begins where it was drawn back to.
        anchor = side * max(side * estimate, side * quantity.value(inner.start))
        anchor += side * min(np.sqrt(self.threshold) * profiler.se(quantity), reach)
        for _ in range(STEPS):
            anchor = side * min(side * anchor, side * edge)
            previous, latest = latest, profiler.hold(quantity, anchor, inner)
            self.lowest, height = min(self.lowest, latest.rise), self._height(latest)
            if abs(height - 1) < TOLERANCE:
                return latest.value if latest.converged else np.nan
            if height < 1:
                level, inner = latest.rise < inner.rise + 1e-4, latest
            else:
                outer = latest
            change = height - self._height(previous)
            step = (1 - height) * (anchor - previous.anchor) / change if change else np.inf
            if outer is not None:
                low, high = sorted((inner.anchor, outer.anchor))
                if high - low > 1e-7 * unit:
                    anchor = anchor + step if low < anchor + step < high else (low + high) / 2
                    continue
                # The profile jumps here, so the outer fit was a local maximum. It is tried again from nearer.
                anchor, outer = outer.anchor, None
            elif anchor == edge:
                # The formula may keep a move's share from the edge, as `psi = "~ 1"` does at a half.
                return side * np.inf if abs(latest.value - edge) < 1 else latest.value
            elif level and np.isinf(edge) and abs(anchor - estimate) > FAR * unit:
                return side * np.inf
            else:
                reach *= 2
                anchor += side * (min(side * step, reach) if side * step > 0 else reach)
        return np.nan
