"""Bands from draws, which hold a further draw as often as they claim to."""

import math
from typing import Literal

import numpy as np

Rule = Literal["linear", "weibull"]
"""NumPy's names. With "weibull" the quantile p of n draws has the rank (n + 1) p, below which a further draw
falls with chance p. By the usual "linear", a 95% interval from 200 draws holds only 94.1%.
"""


def central(draws: np.ndarray, level: float, rule: Rule) -> np.ndarray:
    """The lower end, the median and the upper end of each column."""
    return np.quantile(draws, _shares(level), axis=0, method=rule)


def stretch(draws: np.ndarray, level: float, rule: Rule) -> float:
    """By how much the pointwise band must widen about the median to hold `level` of the rows whole.

    This is section 3.1 of Michelot et al. (2016), but each row is measured against the band of the others,
    since a band has bent towards the rows from which it was made.
    """
    ordered = np.sort(draws, axis=0)
    lower, middle, upper = (_of_the_others(draws, ordered, share, rule) for share in _shares(level))
    room = np.where(draws > middle, upper, lower) - middle
    ratios = np.divide(draws - middle, room, out=np.zeros_like(room), where=room != 0)
    return max(1.0, float(np.quantile(ratios.max(axis=1), level, method="weibull")))


def _shares(level: float) -> list[float]:
    return [(1 - level) / 2, 0.5, (1 + level) / 2]


def _of_the_others(draws: np.ndarray, ordered: np.ndarray, share: float, rule: Rule) -> np.ndarray:
    """For each entry, a quantile of its column without it."""
    rank = float(np.quantile(np.arange(len(draws) - 1.0), share, method=rule))
    below, above = (
        np.where(draws <= ordered[at], ordered[at + 1], ordered[at])
        for at in (math.floor(rank), math.ceil(rank))
    )
    return below + rank % 1 * (above - below)
