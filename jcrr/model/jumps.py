"""A rate that jumps along a hidden number, as with `bins`, needs a grid that allows for it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from jcrr import limits
from jcrr.model.predictor import Predictor


def jumps_along(name: str, predictors: Iterable[Predictor]) -> tuple[float, ...]:
    sources: list[Any] = [
        part for each in predictors for part in (each.parsed, *(fix[0] for fix in each.fixes))
    ]
    return tuple(sorted({cut for source in sources for cut in source.jumps(name)}))


def straddling(grid: np.ndarray, cuts: Sequence[float]) -> np.ndarray:
    """A grid at least as fine and wide, on which each jump of a rate lies midway between two points.

    The error at a jump then falls as the square of the spacing, and otherwise only as the spacing.
    """
    if not cuts:
        return grid
    spacing = grid[1] - grid[0]
    common = math.gcd(*(round(1e6 * (cut - cuts[0])) for cut in cuts)) / 1e6
    if common > spacing / 3:
        spacing = common / math.ceil(common / spacing)
    first, last = (grid[[0, -1]] - cuts[0]) / spacing
    points = cuts[0] + (np.arange(math.floor(first - 0.5), math.ceil(last + 0.5)) + 0.5) * spacing
    return points if len(points) <= max(len(grid) + 3, limits.GRID_POINTS) else grid
