"""Where each animal was at each occasion, given its whole history, averaged over some coefficients."""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jcrr import limits
from jcrr.errors import warn
from jcrr.likelihood.plain import Plain
from jcrr.model.follow_up import FollowUp
from jcrr.model.model import Model
from jcrr.model.packing.padding import round_up
from jcrr.model.unobserved import Covariate
from jcrr.runtime.compiling import Program

SPILL = 1e-4  # the share of a missing value's distribution that may lie on an end of the grid
POSSIBLE = 1e-200  # an animal that is less likely than this to be alive has no value to describe


_occupancy = Program(Plain.occupancy)


def by_chunk(
    model: Model, z: np.ndarray, advance: Callable[..., None]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Histories with their [history, occasion, slot, state], from a plain model and [draw, coefficient]."""
    chunks = jax.device_get(model.assembly.kernel)
    for chunk, follow_up in enumerate(model.follow_ups):
        kernel = jax.tree.map(itemgetter(chunk), chunks)
        total: Any = 0.0
        for draw in model.assembly.pad_point(z):
            total = total + _occupancy(kernel, draw)[: len(follow_up.histories)]
            advance()
        occupancy = total / len(z)
        if isinstance(model.unobserved, Covariate):
            _fill_firsts(model, model.unobserved, follow_up, z @ model.basis.T, occupancy)
        yield follow_up.histories, occupancy


def _fill_firsts(
    model: Model, covariate: Covariate, follow_up: FollowUp, theta: np.ndarray, occupancy: np.ndarray
) -> None:
    """The likelihood skips an animal that is neither measured nor released, so `initial` alone decides."""
    firsts = follow_up.firsts
    skipped = ~covariate.recorded[firsts.history, firsts.interval] & ~np.isin(
        firsts.history, follow_up.steps.history
    )
    skipped &= occupancy[np.arange(len(firsts)), firsts.interval, 0].any(axis=1)
    if not covariate.has_initial or not skipped.any() or model.grid is None:
        return
    mean, sd, firsts = model.predictors["initial"], model.predictors["initial_sd"], firsts[skipped]
    frame, size, density = firsts.frame(mean.variables), len(firsts), 0.0
    for draw in theta:
        spread = np.exp(sd.linear({}, 1, draw))
        density += (
            np.exp(-0.5 * ((model.grid - mean.linear(frame, size, draw)[:, None]) / spread) ** 2) / spread
        )
    density = density * (model.grid[1] - model.grid[0]) / np.sqrt(2 * np.pi) / len(theta)
    known = ~mean.design.unknown(frame, size) & (np.sum(density, axis=1) > POSSIBLE)
    shares = density[known] / density[known].sum(axis=1, keepdims=True)
    at = np.flatnonzero(skipped)[known], firsts.interval[known]
    occupancy[at] = np.pad(shares, ((0, 0), (1, 0)))[..., None] * occupancy[at][:, :1]


def spills(weights: np.ndarray) -> np.ndarray:
    """Whether any of [..., point] is cut off by the grid's lower end, and by its upper end."""
    total = weights.sum(axis=-1, keepdims=True)
    return ((weights[..., [0, -1]] > SPILL * total) & (total > POSSIBLE)).reshape(-1, 2).any(axis=0)


def widened(model: Model, sides: np.ndarray) -> Model | None:
    """With a third more grid at some of its ends, at the same spacing. None if it can grow no further.

    The fit's grid need only hold the likely values, but animals that are probably dead are decoded too.
    """
    grid: Any = model.grid
    below, above = sides * round_up(len(grid) // 3, 8)
    if len(grid) + below + above > limits.GRID_POINTS:
        warn("Some missing values reach beyond the widest grid, so their intervals are too narrow.")
        return None
    return model.remade(grid=grid[0] + (grid[1] - grid[0]) * np.arange(-below, len(grid) + above))
