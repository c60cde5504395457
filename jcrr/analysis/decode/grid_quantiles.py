"""The moments and quantiles of distributions that are known only by their weights on an even grid."""

import numpy as np

PARTS = 16  # of each cell of the grid
BLOCK = 2_000_000  # numbers that are interpolated at once


def describe(grid: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
    """[row, 4]: the mean, the SD and the ends of the central interval, from [row, point]."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    mean = weights @ grid
    sd = np.sqrt((weights * (grid - mean[:, None]) ** 2).sum(axis=1))
    blocks = np.array_split(weights, weights.size * PARTS // BLOCK + 1)
    ends = np.concatenate([_quantiles(block, ((1 - level) / 2, (1 + level) / 2)) for block in blocks])
    return np.column_stack([mean, sd, grid[0] + (grid[1] - grid[0]) * ends])


def _quantiles(weights: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """In steps of the grid.

    A grid as coarse as the SD integrates a smooth density well, but its running sums are no distribution
    function. So the log density is filled in by parabolas, which is exact for a normal curve. Each cell takes
    the gentler curvature of its two ends, so that a jump in a rate does not make the curve overshoot.
    """
    log = np.log(np.maximum(weights, 1e-300))
    bend = np.pad(np.diff(log, 2, axis=1), ((0, 0), (1, 1)), mode="edge")
    left, right = bend[:, :-1], bend[:, 1:]
    bend = np.where(left * right > 0, np.sign(left) * np.minimum(np.abs(left), np.abs(right)), 0.0)
    u = (np.arange(PARTS) + 0.5) / PARTS
    fine = log[:, :-1, None] + np.diff(log, axis=1)[..., None] * u + bend[..., None] * u * (u - 1) / 2
    mass = np.exp(fine).reshape(len(log), (log.shape[1] - 1) * PARTS)
    running, rows, ends = np.cumsum(mass, axis=1), np.arange(len(mass)), []
    for share in shares:
        wanted = share * running[:, -1]
        part = (running < wanted[:, None]).sum(axis=1)
        ends.append((part + 1 - (running[rows, part] - wanted) / mass[rows, part]) / PARTS)
    return np.column_stack(ends)
