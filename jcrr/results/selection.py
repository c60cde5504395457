"""The options by which a fit's smoothness was chosen."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Selection:
    """How the smoothness is chosen."""

    method: str = "reml"
    sp_grid: Any = None
    folds: int = 10
    holdout: float | None = None
    seed: int = 0
