"""How well the data determine each direction of a fit's coefficients."""

from dataclasses import dataclass

import numpy as np

LOADING = 1e-3  # a smaller share of an unknown direction is rounding error


@dataclass(frozen=True)
class Precision:
    """All in the model's scaled coordinates."""

    root: np.ndarray
    """`root @ root.T` is the inverse of the penalised information, without the flat directions."""
    redundant: np.ndarray
    """Columns: the directions along which no history's probability changes, at any coefficients."""
    flat: np.ndarray
    """Columns: the directions with no information at the estimate. They include those to a boundary."""
    is_maximum: bool

    def loads_on(self, directions: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Which linear functions of z change along some of the directions."""
        return np.linalg.norm(rows @ directions, axis=1) > LOADING * np.linalg.norm(rows, axis=1)
