"""The data fix the product of an AR1's rate and its distance from the mean, so the two lie on a curved ridge.

Sampling that product in place of the mean straightens the ridge.
"""

import numpy as np

from jcrr.inference.nuts.approximation import Approximation
from jcrr.inference.nuts.density import Shear
from jcrr.model.processes.ar1 import AR1
from jcrr.model.unobserved import Covariate

SOFTNESS = 0.25  # of the rate's posterior SD: nearer to 0 than this, the rate no longer scales the mean


def straightening(approximation: Approximation, t: np.ndarray) -> Shear | None:
    """A change of variables that leaves the mode `t` where it is, or None if the model has no such ridge."""
    model, prior, size = approximation.problem.model, approximation.prior, approximation.size
    if not isinstance(model.unobserved, Covariate) or not isinstance(
        process := model.unobserved.process, AR1
    ):
        return None
    mean, rate = (model.predictors[process.named(name)] for name in ("mean", "rate"))
    own = np.r_[mean.columns][~model.penalised[mean.columns]]
    if not own.size or not rate.design.names:
        return None
    frame, count = model.cells((mean if mean.parameter.over else rate).name).rows(
        [*mean.design.variables, *rate.design.variables], most=2000
    )
    means, rates = (each.design.matrix(frame, count) @ model.basis[each.columns] for each in (mean, rate))
    at = approximation.local(t)
    z = prior.scaled(at.y)
    jacobian = prior.matrix @ at.jacobian[:size, :size]
    left, sizes, right = np.linalg.svd(means @ jacobian[:, own], full_matrices=False)
    spans = sizes > 1e-8 * sizes[0]
    left, sizes, right = left[:, spans], sizes[spans], right[spans]
    # Any weights that tell the rate's cells apart turn the directions into one for each class.
    turn = np.linalg.eigh(left.T * (rates @ np.random.default_rng(0).normal(size=size)) @ left)[1]
    into = np.zeros((len(sizes), len(t)))
    out_of = np.zeros((len(t), len(sizes)))
    into[:, own] = turn.T * sizes @ right
    out_of[own] = right.T / sizes @ turn
    cells = left @ turn
    typical = model.unobserved.values[model.unobserved.recorded].mean()
    rates, rate_offset = cells.T**2 @ rates, cells.T**2 @ rate.design.offset(frame, count)
    precision = approximation.quadratic(t[None]).information + np.diag(prior.precision(at.y))
    variances = np.einsum("ij,ji->i", rates @ jacobian, np.linalg.solve(precision, (rates @ jacobian).T))
    floor = SOFTNESS**2 * variances + 1e-12
    return Shear(
        into=into,
        out_of=out_of,
        anchor=into @ t + (typical - means @ z - mean.design.offset(frame, count)) @ cells,
        rates=np.pad(rates @ prior.matrix, ((0, 0), (0, len(t) - size))),
        offset=rates @ prior.offset + rate_offset,
        floor=floor,
        usual=(rates @ z + rate_offset) ** 2 + floor,
    )
