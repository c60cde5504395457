"""Histories are packed for a family beside a changing covariate."""

from typing import Any

from jcrr.formulas.steps import Variables
from jcrr.model.families.family import BoundFamily
from jcrr.model.packing import plain
from jcrr.model.predictor import Predictor

BUDGET = 2e7
Builder = plain.Builder


def load(
    variables: Variables, family: BoundFamily, predictors: list[Predictor], covariate: Any, points: int
) -> float:
    """The number of chunks that the data would fill."""
    each = (1 + points) * len(family.states) ** 2 + max(predictors[-1].columns.stop, 64)
    return variables.data.events.size * each / BUDGET


def effort(kernel: Any) -> int:
    """About how many numbers one chunk's likelihood computes."""
    return kernel.followed[0].size * kernel.track.grid.shape[1] * len(kernel.rules.alive) ** 2
