"""After a fit, each quadrature is checked against a finer and wider one."""

import numpy as np

from jcrr import limits
from jcrr.model.jumps import jumps_along, straddling
from jcrr.model.model import Model
from jcrr.model.problem import Point, Problem
from jcrr.model.quadrature import spaced

TOLERANCE = 0.005  # of the log-likelihood
NODE_TOLERANCE = 2e-4  # an animal's own effect is cheap to integrate well


MOST_NODES = 200


def check(problem: Problem, point: Point) -> tuple[float, Model | None]:
    """How far the log-likelihood moves by better quadratures and, if too far, the model to refit."""
    (grid_error, grid), (node_error, nodes) = _of_grid(problem, point), _of_nodes(problem, point)
    better = None if grid is None and nodes is None else problem.model.remade(grid=grid, nodes=nodes)
    return grid_error + node_error, better


def _of_nodes(problem: Problem, point: Point) -> tuple[float, int | None]:
    """For the numbers that an animal keeps for life. More nodes reach further too."""
    if (nodes := problem.model.nodes) is None:
        return 0.0, None
    more = 2 * (3 * nodes // 4) + 1
    error = abs(Problem(problem.model.remade(nodes=more), problem.weights).loglik(point.z) - point.loglik)
    return error, more if error >= NODE_TOLERANCE and more <= MOST_NODES else None


def _of_grid(problem: Problem, point: Point) -> tuple[float, np.ndarray | None]:
    """How far the log-likelihood moves on a better grid and, if too far, the grid to refit on."""
    grid = problem.model.grid
    if grid is None:
        return 0.0, None
    low, high, count = grid[0], grid[-1], len(grid)
    covariate = problem.model.unobserved
    assert covariate is not None
    recorded = covariate.examples
    margin = (high - low) / 4
    predictors = problem.model.predictors
    wider = min(low, recorded[0]) - margin, max(high, recorded[-1]) + margin

    def loglik(ends: tuple[float, float]) -> float:
        other = problem.model.remade(
            grid=straddling(
                np.linspace(*ends, 9 * count // 4), jumps_along(covariate.name, predictors.values())
            )
        )
        return Problem(other, problem.weights).loglik(point.z)

    best = loglik(wider)
    error = abs(best - point.loglik)
    if error < TOLERANCE or count >= limits.GRID_POINTS or not np.isfinite(error):
        return error, None
    # Grids of the same size share the compiled program, so finding the cause costs little.
    short_below = abs(best - loglik((low, wider[1]))) > TOLERANCE / 4
    short_above = abs(best - loglik((wider[0], high))) > TOLERANCE / 4
    coarseness = abs(loglik((low, high)) - point.loglik)
    refinement = 2.0 if coarseness > 1 else 1.4
    if coarseness < TOLERANCE / 4 and (short_below or short_above):
        refinement = 1.0
    ends = wider[0] if short_below else low, wider[1] if short_above else high
    better = straddling(
        spaced(*ends, (grid[1] - grid[0]) / refinement), jumps_along(covariate.name, predictors.values())
    )
    return error, better if len(better) <= limits.GRID_POINTS else None
