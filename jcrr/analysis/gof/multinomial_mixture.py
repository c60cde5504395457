"""Whether some rows of a table are mixtures of the others (Yantis, Meyer and Smith 1991).

Each basis row is a multinomial of its own, and each mixture row a weighted mean of those. The likelihood
has no closed maximum and may have several, and weights are often 0 at the best. So it is climbed by EM from
several starts at once. EM crawls where the bases are alike, so every two steps are extrapolated (SQUAREM).
"""

import numpy as np
from scipy import special

from jcrr.analysis.gof.chi_square import Outcome

STARTS = 12
MOST_CYCLES = 1000
SETTLED = 1e-9  # a cycle's gain in log-likelihood
NEGLIGIBLE = 0.01  # U-CARE leaves out cells with a smaller expected count
TINY = 1e-100


def mixture_test(mixtures: np.ndarray, bases: np.ndarray) -> Outcome:
    """Pearson's test. No row may be empty."""
    observed, expected = np.vstack([mixtures, bases]), expected_counts(mixtures, bases)
    counted = (observed > 0) & (expected >= NEGLIGIBLE)
    statistic = observed[counted] @ (observed[counted] / expected[counted] - 1)
    df = len(mixtures) * (bases.shape[1] - len(bases))
    return Outcome(max(float(statistic), 0.0), df, np.nan, "mixture")


def excess(mixture: np.ndarray, bases: np.ndarray, columns: np.ndarray) -> float:
    """A normal score, positive if one mixture row has more in these `columns` than the bases explain.

    It is the part of Pearson's residuals that lies along that excess, once every direction in which the
    model's own parameters could move the table has been taken out (Neyman's C(alpha) test).
    """
    observed, expected = np.vstack([mixture, bases]), expected_counts(mixture[None], bases)
    n_bases, n_columns = bases.shape
    weights = np.linalg.lstsq(expected[1:].T, expected[0], rcond=None)[0]
    by_bases = np.kron(np.vstack([weights, np.eye(n_bases)]), np.eye(n_columns))
    by_weights = np.vstack([expected[1:].T, np.zeros((bases.size, n_bases))])
    by_excess = np.concatenate([expected[0] * columns, np.zeros(bases.size)])
    spread = np.sqrt(np.maximum(expected, NEGLIGIBLE)).ravel()
    explained, asked = np.hstack([by_bases, by_weights]) / spread[:, None], by_excess / spread
    direction = asked - explained @ np.linalg.lstsq(explained, asked, rcond=None)[0]
    information = direction @ direction
    if information < NEGLIGIBLE:
        return np.nan
    return float(direction @ ((observed - expected).ravel() / spread) / np.sqrt(information))


def expected_counts(mixtures: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """[mixture rows and then basis rows, column], at the maximum of the likelihood."""
    table = _Table(mixtures, bases)
    points = table.starts()
    heights, longest = table.log_likelihood(points), np.ones((STARTS, 1))
    for _ in range(MOST_CYCLES):
        once = table.em_step(points)
        twice = table.em_step(once)
        # On square roots, so that no leap can make a chance negative.
        roots = np.sqrt([points, once, twice])
        slope, bend = roots[1] - roots[0], roots[2] - 2 * roots[1] + roots[0]
        ratio = (slope**2).sum(axis=1, keepdims=True) / ((bend**2).sum(axis=1, keepdims=True) + TINY)
        length = np.clip(np.sqrt(ratio), 1, longest)
        leap = table.em_step((roots[0] + 2 * length * slope + length**2 * bend) ** 2)
        is_better = (table.log_likelihood(leap) >= heights)[:, None]
        points = np.where(is_better, leap, twice)
        longest = np.where(is_better, np.maximum(longest, 4 * length), np.maximum(length / 4, 1))
        before, heights = heights, table.log_likelihood(points)
        if (heights - before <= SETTLED + 1e-15 * table.counts.sum()).all():
            break
    return table.chances(points)[heights.argmax()] * table.counts.sum(axis=1, keepdims=True)


class _Table:
    """Points are [start, parameter]: the mixtures' weights and then the bases' chances, up to row totals."""

    def __init__(self, mixtures: np.ndarray, bases: np.ndarray) -> None:
        self.mixtures, self.bases, self.counts = mixtures, bases, np.vstack([mixtures, bases])

    def starts(self) -> np.ndarray:
        shape = STARTS, len(self.mixtures), len(self.bases)
        weights = np.random.default_rng(0).exponential(size=shape) ** 3 + 1e-3
        weights[0] = 1
        return _joined(weights, np.broadcast_to(self.bases + 0.5, (STARTS, *self.bases.shape)))

    def chances(self, points: np.ndarray) -> np.ndarray:
        weights, bases = self._parts(points)
        return np.concatenate([weights @ bases, bases], axis=1)

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        return special.xlogy(self.counts, self.chances(points)).sum(axis=(1, 2))

    def em_step(self, points: np.ndarray) -> np.ndarray:
        """The animals that each mixture row, and each column, is expected to owe to each basis."""
        weights, bases = self._parts(points)
        ratios = self.mixtures / (weights @ bases)
        return _joined(
            weights * (ratios @ bases.swapaxes(1, 2)), self.bases + bases * (weights.swapaxes(1, 2) @ ratios)
        )

    def _parts(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = points + TINY
        weights = points[:, : -self.bases.size].reshape(STARTS, len(self.mixtures), -1)
        bases = points[:, -self.bases.size :].reshape(STARTS, *self.bases.shape)
        return weights / weights.sum(axis=2, keepdims=True), bases / bases.sum(axis=2, keepdims=True)


def _joined(weights: np.ndarray, bases: np.ndarray) -> np.ndarray:
    return np.concatenate([weights.reshape(STARTS, -1), bases.reshape(STARTS, -1)], axis=1)
