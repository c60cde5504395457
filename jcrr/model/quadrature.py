"""The grid on which missing values are integrated.

Density times spacing is a trapezoid rule, whose error on a normal curve falls as exp(-2 pi^2 sd^2 / h^2).
It is negligible once the spacing h is below the smallest SD of a step.
"""

from collections.abc import Mapping

import numpy as np

from jcrr import limits
from jcrr.data.encounters import DEAD
from jcrr.model.follow_up import FollowUp
from jcrr.model.jumps import jumps_along, straddling
from jcrr.model.packing.padding import round_up
from jcrr.model.predictor import Predictor
from jcrr.model.unobserved import Covariate

SPACING = 0.9  # of the smallest SD
MARGIN = 4.0  # SDs beyond where a step from any recorded value is expected to end
MOST_AT_FIRST = 160  # the check after the fit may ask for more


def choose(
    covariate: Covariate, predictors: Mapping[str, Predictor], follow_up: FollowUp, theta: np.ndarray
) -> np.ndarray:
    given = covariate.process.grid
    if isinstance(given, tuple):
        return np.linspace(*given)
    uses_itself = any(covariate.name in predictors[name].variables for name in covariate.process.parameters())
    moving = np.flatnonzero((follow_up.event != DEAD) & (follow_up.known_start | (not uses_itself)))
    moving = moving[:: len(moving) // 20_000 + 1]
    steps = follow_up.steps[moving]
    intervals = steps.variables.data.intervals
    linear = [
        predictors[name].linear(steps.frame(predictors[name].variables), len(steps), theta)
        for name in covariate.process.parameters()
    ]
    slope, shift, log_sd = covariate.process.step(
        np, None if (intervals == 1).all() else intervals[steps.interval], *linear
    )
    sd, known = np.exp(log_sd), follow_up.known_start[moving]
    expected = (slope * covariate.values[steps.history, steps.interval] + shift)[known]
    margin = 0.25 * MARGIN * sd.max(initial=0)
    low = min(covariate.examples[0] - margin, (expected - MARGIN * sd[known]).min(initial=np.inf))
    high = max(covariate.examples[-1] + margin, (expected + MARGIN * sd[known]).max(initial=-np.inf))
    if given is not None:
        return straddling(np.linspace(low, high, given), jumps_along(covariate.name, predictors.values()))
    finest = sd.min(initial=high - low)
    if (
        covariate.has_initial
        and not covariate.recorded[follow_up.firsts.history, follow_up.firsts.interval].all()
    ):
        finest = min(
            finest, float(np.exp(theta[predictors[covariate.process.named("initial_sd")].columns][0]))
        )
    return straddling(
        spaced(low, high, SPACING * finest, MOST_AT_FIRST), jumps_along(covariate.name, predictors.values())
    )


def spaced(low: float, high: float, spacing: float, most: int = limits.GRID_POINTS) -> np.ndarray:
    points = int(min((high - low) / spacing + 1, most))
    return np.linspace(low, high, min(max(round_up(points, 8), 24), most))
