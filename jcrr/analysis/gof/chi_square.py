"""A chi-square statistic, and the sum of independent ones."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special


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
