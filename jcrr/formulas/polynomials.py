"""Orthogonal polynomials, as R's `poly` makes them, from their three-term recurrence."""

from typing import NamedTuple

import numpy as np


class Polynomials(NamedTuple):
    """P[j + 1] = (x - shifts[j]) P[j] - ratios[j] P[j - 1], from P[0] = 1. Each is divided by its norm."""

    shifts: np.ndarray
    ratios: np.ndarray
    norms: np.ndarray

    @classmethod
    def raw(cls, degree: int) -> "Polynomials":
        return cls(np.zeros(degree), np.zeros(degree), np.ones(degree))

    @classmethod
    def orthogonal(cls, x: np.ndarray, weights: np.ndarray, degree: int) -> "Polynomials":
        shifts, ratios, squares = (
            np.zeros(degree),
            np.zeros(degree),
            np.full(degree + 1, weights.sum(), float),
        )
        before, current = np.zeros(len(x)), np.ones(len(x))
        for at in range(degree):
            shifts[at] = weights @ (x * current**2) / squares[at]
            ratios[at] = squares[at] / squares[at - 1] if at else 0.0
            before, current = current, (x - shifts[at]) * current - ratios[at] * before
            squares[at + 1] = weights @ current**2
        return cls(shifts, ratios, np.sqrt(squares[1:]))

    def columns(self, x: np.ndarray) -> np.ndarray:
        each = [np.zeros(len(x)), np.ones(len(x))]
        for shift, ratio in zip(self.shifts, self.ratios, strict=True):
            each.append((x - shift) * each[-1] - ratio * each[-2])
        return np.column_stack(each[2:]) / self.norms
