"""The sets of animals that one table may compare."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd


class Comparable(NamedTuple):
    """Animals that were marked by an occasion, sampled at it, and sampled at the same later ones."""

    now: int
    rows: np.ndarray
    """Their histories."""
    ahead: np.ndarray
    """The later occasions at which they were sampled."""
    next_seen: np.ndarray
    """[row]: the occasion of the next capture, or the number of occasions if there is none."""
    is_new: np.ndarray
    """bool [row]: marked now."""


def comparable(seen: np.ndarray, unsampled: np.ndarray) -> Iterator[Comparable]:
    """Those of each occasion but the first and the last, from the end back."""
    n_histories, never = seen.shape
    first = np.where(seen.any(axis=1), seen.argmax(axis=1), never)
    next_seen = np.full(n_histories, never)
    schedule = np.zeros(n_histories, dtype=np.int64)
    for now in range(never - 2, 0, -1):
        next_seen[seen[:, now + 1]] = now + 1
        if unsampled[:, now + 1].any():
            schedule = pd.factorize(2 * schedule + unsampled[:, now + 1])[0]
        for rows in _split(np.flatnonzero((first <= now) & ~unsampled[:, now]), schedule):
            ahead = now + 1 + np.flatnonzero(~unsampled[rows[0], now + 1 :])
            yield Comparable(now, rows, ahead, next_seen[rows], first[rows] == now)


def _split(rows: np.ndarray, schedule: np.ndarray) -> list[np.ndarray]:
    if not len(rows):
        return []
    rows = rows[np.argsort(schedule[rows], kind="stable")]
    return np.split(rows, 1 + np.flatnonzero(np.diff(schedule[rows])))
