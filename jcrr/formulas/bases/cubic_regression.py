"""Natural cubic splines on quantile knots, whose coefficients are their values there (Wood 2017, 5.3.1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jcrr.formulas.bases.basis import diagonalise, distinct_values, whole_number


@dataclass(frozen=True)
class CubicRegression:
    low: float
    high: float
    knots: np.ndarray
    """On the scale on which the data run from 0 to 1, so that `sp` has no units."""
    values: np.ndarray
    curvatures: np.ndarray
    """[knot, function], as `values` is: the second derivatives."""
    penalty: np.ndarray
    centred: bool = True

    def columns(self, x: np.ndarray) -> np.ndarray:
        unit = (x - self.low) / (self.high - self.low)
        piece = np.clip(np.searchsorted(self.knots, unit) - 1, 0, len(self.knots) - 2)
        length = np.diff(self.knots)[piece]
        along = (unit - self.knots[piece]) / length
        columns = np.zeros((len(x), len(self.penalty)))
        for knot, share in ((piece, 1 - along), (piece + 1, along)):
            # Beyond the range the cubic is replaced by its tangent.
            inside = np.clip(share, 0, 1)
            bend = (inside**3 + 3 * inside**2 * (share - inside) - share) * length**2 / 6
            columns += share[:, None] * self.values[knot] + bend[:, None] * self.curvatures[knot]
        return columns


def learn(x: np.ndarray, *, k: Any = 10) -> CubicRegression:
    k = whole_number("k", k, 3)
    values = distinct_values(x, k)
    knots = (np.quantile(values, np.linspace(0, 1, k)) - values[0]) / (values[-1] - values[0])
    lengths = np.diff(knots)
    turns = np.diff(np.diff(np.eye(k), axis=0) / lengths[:, None], axis=0)
    beside = np.diag(lengths[1:-1], 1) / 6
    inner = np.linalg.solve(np.diag(lengths[:-1] + lengths[1:]) / 3 + beside + beside.T, turns)
    rotation, penalty = diagonalise(turns.T @ inner, np.vander(knots, 2, increasing=True))
    curvatures = np.pad(inner @ rotation, ((1, 1), (0, 0)))
    return CubicRegression(values[0], values[-1], knots, rotation, curvatures, penalty)
