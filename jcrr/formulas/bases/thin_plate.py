"""Thin plate regression splines (Wood 2003): the cubic smoothing spline, cut to its leading eigenvectors."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jcrr.formulas.bases.basis import MOST_FUNCTIONS, distinct_values, fix_signs, whole_number


@dataclass(frozen=True)
class ThinPlate:
    low: float
    high: float
    knots: np.ndarray
    """On the scale on which the data run from 0 to 1, so that `sp` has no units."""
    weights: np.ndarray
    penalty: np.ndarray
    centred: bool = True

    def columns(self, x: np.ndarray) -> np.ndarray:
        unit = (x - self.low) / (self.high - self.low)
        parts = np.array_split(unit, len(unit) // 10_000 + 1)
        bends = np.vstack([_radial(part, self.knots) @ self.weights for part in parts])
        return np.column_stack([np.ones(len(x)), unit, bends])


def _radial(x: np.ndarray, knots: np.ndarray) -> np.ndarray:
    return np.abs(x[:, None] - knots) ** 3 / 12


def learn(x: np.ndarray, *, k: Any = 10) -> ThinPlate:
    k = whole_number("k", k, 3)
    values = distinct_values(x, k)
    if len(values) > MOST_FUNCTIONS:
        values = np.quantile(values, np.linspace(0, 1, MOST_FUNCTIONS))
    knots = (values - values[0]) / (values[-1] - values[0])
    energy = _radial(knots, knots)
    sizes, vectors = np.linalg.eigh(energy)
    leading = vectors[:, np.argsort(-np.abs(sizes))[:k]]
    # Weights orthogonal to straight lines make the spline linear beyond the data.
    bends = leading @ np.linalg.qr(leading.T @ np.vander(knots, 2), mode="complete")[0][:, 2:]
    sizes, vectors = np.linalg.eigh(bends.T @ energy @ bends)
    weights = fix_signs(bends @ vectors[:, ::-1]) / np.sqrt(sizes[::-1])
    return ThinPlate(values[0], values[-1], knots, weights, np.concatenate([np.zeros(2), np.ones(k - 2)]))
