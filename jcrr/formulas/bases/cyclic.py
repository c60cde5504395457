"""Cubic splines whose two ends meet, penalised by their squared second derivative."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jcrr.formulas.bases.basis import b_splines, range_of, whole_number


@dataclass(frozen=True)
class Cyclic:
    low: float
    high: float
    rotation: np.ndarray
    penalty: np.ndarray
    centred: bool = True

    def columns(self, x: np.ndarray) -> np.ndarray:
        count = len(self.penalty)
        values = b_splines((x - self.low) / (self.high - self.low) % 1 * count, count + 3, 3)
        values[:, :3] += values[:, count:]
        return values[:, :count] @ self.rotation


def learn(x: np.ndarray, *, k: Any = 10, range: Any = None) -> Cyclic:
    """The first and the last of the `k` knots are one point. A circulant penalty is diagonal in waves."""
    count = whole_number("k", k, 4) - 1
    wave = np.arange(count)
    frequency = 2 * np.pi * ((wave + 1) // 2) / count
    angle = np.outer(wave, frequency)
    rotation = np.where((wave % 2 == 0) & (wave > 0), np.sin(angle), np.cos(angle))
    penalty = (2 - 2 * np.cos(frequency)) ** 2 * (2 + np.cos(frequency)) / 3
    return Cyclic(*range_of(x, range), rotation / np.linalg.norm(rotation, axis=0), penalty)
