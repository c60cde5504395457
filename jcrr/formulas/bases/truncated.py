"""Truncated polynomials on quantile knots, as in equation (3) of Gimenez et al. (2006)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jcrr.formulas.bases.basis import whole_number


@dataclass(frozen=True)
class Truncated:
    low: float
    high: float
    knots: np.ndarray
    degree: int
    penalty: np.ndarray
    # Uncentred, the intercept, the polynomial and the jumps are the paper's beta and b.
    centred: bool = False

    def columns(self, x: np.ndarray) -> np.ndarray:
        # Beyond the range a higher power would run away, so the curve goes on along its tangent.
        inside = np.clip(x, self.low, self.high) if self.degree > 1 else x
        values = self._powers(inside, self.degree)
        if (beyond := np.flatnonzero(np.abs(x - inside) > 0)).size:
            orders = np.append(np.arange(1, self.degree + 1), np.full(len(self.knots), self.degree))
            slopes = orders * self._powers(inside[beyond], self.degree - 1)
            values[beyond, 1:] += (x - inside)[beyond, None] * slopes
        return values

    def _powers(self, x: np.ndarray, degree: int) -> np.ndarray:
        past = x[:, None] - self.knots
        jumps = np.maximum(past, 0) ** degree * (past >= 0)
        return np.hstack([np.vander(x, degree + 1, increasing=True), jumps])


def learn(x: np.ndarray, *, k: Any = None, degree: Any = 1) -> Truncated:
    degree = whole_number("degree", degree, 0, 7)
    k = max(min(len(x) // 4, 35), 1) if k is None else whole_number("k", k, 1)
    knots = np.quantile(x, np.arange(1, k + 1) / (k + 1))
    penalty = np.concatenate([np.zeros(degree + 1), np.ones(k)])
    return Truncated(float(x.min()), float(x.max()), knots, degree, penalty)
