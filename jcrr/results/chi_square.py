"""The upper tail of a weighted sum of independent chi-squares on 1 df.

With M its moment-generating function, the tail beyond x is the integral of M(s) exp(-s x) / (2 pi i s) up any
line between the pole at 0 and the first branch point. The path here crosses the real axis at the saddlepoint
and bends to the right, where the integrand dies fast. Nothing cancels, so a tiny p keeps its digits.
"""

import numpy as np

STEP, REACH = 0.02, 40.0  # of the trapezoid rule, in the hyperbolic angle along the path


def upper_tail(x: float, weights: np.ndarray) -> float:
    weights = weights[weights > 0]
    if x <= 0 or not len(weights):
        return 1.0
    x, weights = x / weights.max(), weights / weights.max()
    low, high = 0.0, 0.5
    for _ in range(45):
        saddle = (low + high) / 2
        slopes = weights / (1 - 2 * weights * saddle)
        low, high = (low, saddle) if slopes.sum() > x + 1 / saddle else (saddle, high)
    width = 1 / np.sqrt(2 * slopes @ slopes + 1 / saddle**2)
    bend = min(0.5, 2 / np.sqrt(len(weights)))  # more would pass too near many branch points
    angle = np.arange(STEP / 2, REACH, STEP)
    s = saddle + width * (1j * np.sinh(angle) + bend * (np.cosh(angle) - 1))
    ds = width * (1j * np.cosh(angle) + bend * np.sinh(angle))
    integrand = np.exp(-0.5 * np.log(1 - 2 * np.outer(s, weights)).sum(axis=1) - s * x) * ds / s
    return float(np.clip(integrand.imag.sum() * STEP / np.pi, 0, 1))
