"""The chi-square tests of single tables, and their sums."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special


class Outcome(NamedTuple):
    statistic: float
    df: int
    z: float
    """Where the test has a direction: a normal score, positive if the first cell has an excess."""
    method: str


UNTESTED = Outcome(0.0, 0, np.nan, "none")


class Component(NamedTuple):
    test: str
    occasion: int
    state: str | None
    outcome: Outcome


class ChiSquare(NamedTuple):
    statistic: float
    df: int
    p: float

    @property
    def c_hat(self) -> float:
        return self.statistic / self.df if self.df else np.nan


def chi_square(statistic: float, df: int) -> ChiSquare:
    return ChiSquare(statistic, df, float(special.chdtrc(df, statistic)) if df else np.nan)


def added(parts: pd.DataFrame) -> ChiSquare:
    return chi_square(float(parts["statistic"].sum()), int(parts["df"].sum()))
