"""Leave-one-out by Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017).

Weighting each draw by 1 / P(history) turns the posterior into the one without that history. The largest
weights are noisy, so they are replaced by the quantiles of a generalised Pareto distribution that is fitted
to them. Its shape k also says whether the result can be trusted. ArviZ has the same method, but importing it
starts Matplotlib and writes to the user's cache folder, which a table of criteria must not depend on.
"""

import numpy as np
from scipy import special

SHORTEST_TAIL = 5  # draws
PRIOR_SHAPE, PRIOR_DRAWS = 0.5, 10


def leave_one_out(logs: np.ndarray) -> tuple[float, float]:
    """From one history's log-probability at each draw: its log predictive probability, and Pareto's k."""
    logs = np.sort(logs)[::-1]
    weights, shape = logs[-1] - logs, np.inf  # on the log scale, rising to 0
    longest = int(np.ceil(min(len(logs) / 5, 3 * np.sqrt(len(logs)))))
    threshold = max(weights[-longest - 1], np.log(np.finfo(float).tiny))
    if (tail := int((weights > threshold).sum())) >= SHORTEST_TAIL:
        with np.errstate(all="ignore"):
            fitted, scale = _fit_pareto(np.exp(weights[-tail:]) - np.exp(threshold))
        if np.isfinite(fitted) and scale > 0:
            shape = (tail * fitted + PRIOR_DRAWS * PRIOR_SHAPE) / (tail + PRIOR_DRAWS)
            quantiles = scale * special.boxcox(tail / np.arange(tail - 0.5, 0, -1), shape)
            weights[-tail:] = np.minimum(np.log(np.exp(threshold) + quantiles), 0)
    return np.logaddexp.reduce(weights + logs) - np.logaddexp.reduce(weights), shape


def _fit_pareto(excesses: np.ndarray) -> tuple[float, float]:
    """The shape and scale for sorted excesses, by Zhang and Stephens (2009).

    Their ratio is averaged over a grid, with the profile likelihood for weights.
    """
    count = len(excesses)
    points = 30 + int(np.sqrt(count))
    quartile = excesses[int(count / 4 + 0.5) - 1]
    ratios = (np.sqrt(points / (np.arange(points) + 0.5)) - 1) / (3 * quartile) - 1 / excesses[-1]
    shapes = np.log1p(np.outer(ratios, excesses)).mean(axis=1)
    ratio = special.softmax(count * (np.log(ratios / shapes) - shapes)) @ ratios
    shape = np.log1p(ratio * excesses).mean()
    return shape, shape / ratio
