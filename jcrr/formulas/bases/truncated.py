"""Truncated polynomials on quantile knots, as in equation (3) of Gimenez et al. (2006)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jcrr.formulas.bases.basis import whole


@dataclass(frozen=True)
class Truncated:
    knots: np.ndarray
    degree: int
    penalty: np.ndarray
    # Uncentred, the intercept, the polynomial and the jumps are the paper's beta and b.
    centred: bool = False

    def columns(self, x: np.ndarray) -> np.ndarray:
        past = x[:, None] - self.knots
        jumps = np.maximum(past, 0) ** self.degree * (past >= 0)
        return np.hstack([np.vander(x, self.degree + 1, increasing=True), jumps])


def learn(x: np.ndarray, *, k: Any = None, degree: Any = 1) -> Truncated:
    degree = whole("degree", degree, 0, 7)
    k = max(min(len(x) // 4, 35), 1) if k is None else whole("k", k, 1)
    knots = np.quantile(x, np.arange(1, k + 1) / (k + 1))
    return Truncated(knots, degree, np.concatenate([np.zeros(degree + 1), np.ones(k)]))
