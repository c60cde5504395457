"""The grid of a process was checked at the estimate, and must also serve the draws with the smallest SDs."""

import numpy as np

from jcrr.inference import quadrature_check
from jcrr.model.model import Model
from jcrr.model.problem import Point, Problem

TOLERANCE = 0.05  # of the log-likelihood, at the most awkward of hundreds of draws
MOST = 6  # draws to check


def check(problem: Problem, z: np.ndarray) -> tuple[float, Model | None]:
    """The largest error at the most awkward of the draws and, if it is too large, a better model."""
    model = problem.model
    if not model.points:
        return 0.0, None
    positive = [
        each
        for each in model.predictors.values()
        if each.link == "positive" and each.parameter.in_process and each.design.names
    ]
    log_sds = []
    for each in positive:
        rows = model.cells(each.name).rows(each.design.variables, most=200)
        theta = z @ model.basis[each.columns].T
        log_sds.append(theta @ each.design.matrix(*rows).T + each.design.offset(*rows))
    # The finest steps test the spacing, and the widest the range.
    cells = np.hstack([np.zeros((len(z), 0)), *log_sds])
    finest = cells.argmin(axis=0)[np.argsort(cells.min(axis=0))]
    widest = cells.argmax(axis=0)[np.argsort(-cells.max(axis=0))[:1]]
    chosen = list(dict.fromkeys([*widest, len(z) - 1, *finest]))[:MOST]
    none = np.zeros(0)
    found = [
        quadrature_check.check(problem, Point(z[at], problem.loglik(z[at]), none, none)) for at in chosen
    ]
    error, better = max(found, key=lambda pair: pair[0])
    return error, better if error > TOLERANCE else None
