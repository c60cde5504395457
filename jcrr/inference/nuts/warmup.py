"""Warm-up. The chains pool what they learn, so a few hundred iterations each are enough.

Twice, the quadratic behind the coordinates is refitted to the draws. Then a linear map takes out what
correlation is left, and last the step size is tuned alone.
"""

from dataclasses import replace

import numpy as np

from jcrr.errors import ModelError
from jcrr.inference.nuts import grids
from jcrr.inference.nuts.approximation import Approximation
from jcrr.inference.nuts.chains import Runner, started, step_sizes
from jcrr.inference.nuts.kernel import Chain
from jcrr.inference.nuts.reversion import straightening
from jcrr.inference.nuts.target import Coordinates
from jcrr.likelihood.links import is_possible
from jcrr.model.problem import Problem

STAGES = (0.1, 0.3, 0.7, 1.0)  # the share of the warm-up at which each ends
HESSIANS = 24  # averaged for one quadratic
EARLY_DEPTH = 7  # before the coordinates are tuned, longer trajectories cost more than they tell
RUNAWAY = 1e6  # of a scaled coefficient
SCATTER = 1.5  # of the starting points, in posterior SDs


def first_point(approximation: Approximation, z: np.ndarray, sds: np.ndarray) -> np.ndarray:
    """The t from which to begin. The fit may lie on a boundary or a ridge, and the prior moves it off."""
    prior = approximation.prior
    # An SD that is estimated as 0 says only that it is small.
    reach = np.array([np.sqrt(np.sum(1 / row[row > 0])) for row in prior.weights])
    log_sds = np.log(np.clip(sds, 0.1 / reach, 10 / reach)) - prior.sd_offset
    starts = [
        approximation.unconstrained(np.append(np.linalg.solve(prior.matrix, each - prior.offset), log_sds))
        for each in (z, approximation.problem.start)
    ]
    best = max(starts, key=approximation.log_density)
    if not is_possible(approximation.log_density(best)):
        raise ModelError("No values were found that both the priors and the data allow. Check the priors.")
    return approximation.mode(best)


def warm_up(
    approximation: Approximation,
    t: np.ndarray,
    runner: Runner,
    count: int,
    iterations: int,
    random: np.random.Generator,
) -> tuple[Approximation, Coordinates, list[Chain]]:
    """The approximation, whose grid may have changed, the tuned coordinates, and `count` chains."""
    prior = approximation.prior
    density = prior.density._replace(shear=straightening(approximation, t))
    approximation = replace(approximation, prior=replace(prior, density=density))
    size = approximation.size
    lengths = np.diff(np.round(np.array([0, *STAGES]) * iterations).astype(int))
    coordinates = approximation.coordinates(
        approximation.quadratic(t[None]), t[size:], np.full(len(t) - size, 0.5)
    )
    points = [_scattered(approximation, coordinates, t, random) for _ in range(count)]
    early = replace(runner, max_depth=min(runner.max_depth, EARLY_DEPTH))
    step = np.full(count, 0.3)

    for length in lengths[:2]:
        v = np.array([approximation.position(coordinates, point) for point in points])
        chains, trace = early.run(
            approximation.target(coordinates), started(v, step, random), length, adapt=True
        )
        step, points = step_sizes(chains), list(trace.t[:, -1])
        _refuse_improper(approximation, trace.y)
        t, y = (_settled(rows) for rows in (trace.t, trace.y))
        if (better := grids.check(approximation.problem, approximation.prior.scaled(y))[1]) is not None:
            approximation = replace(approximation, problem=Problem(better))
        coordinates = approximation.coordinates(
            approximation.quadratic(t[random.permutation(len(t))[:HESSIANS]]),
            np.median(t[:, size:], axis=0),
            np.maximum(t[:, size:].std(axis=0), 0.02),
        )

    v = np.array([approximation.position(coordinates, point) for point in points])
    chains, trace = runner.run(
        approximation.target(coordinates), started(v, step, random), lengths[2], adapt=True
    )
    _refuse_improper(approximation, trace.y)
    stretch = _stretch(trace.v.reshape(-1, v.shape[1]), trace.gradient.reshape(-1, v.shape[1]))
    coordinates = coordinates._replace(metric=coordinates.metric @ stretch)

    v = np.linalg.solve(stretch, trace.v[:, -1].T).T
    chains = started(v, step_sizes(chains), random)
    chains, trace = runner.run(approximation.target(coordinates), chains, lengths[3], adapt=True)
    return approximation, coordinates, started(trace.v[:, -1], step_sizes(chains), random)


def _refuse_improper(approximation: Approximation, y: np.ndarray) -> None:
    model, prior = approximation.problem.model, approximation.prior
    z = prior.scaled(y[:, -1])
    if prior.improper and np.abs(z).max() > RUNAWAY:
        moved = np.abs(z @ model.basis.T).max(axis=0) / np.linalg.norm(model.basis, axis=1)
        flat = ", ".join(f"`{name}`" for name in prior.improper)
        raise ModelError(
            f"The posterior seems improper: `{model.parameter_names[moved.argmax()]}` ran off without bound. "
            f"The data do not determine it, so replace the flat prior on {flat}."
        )


def _scattered(
    approximation: Approximation, coordinates: Coordinates, t: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """A start well away from the mode, so that R-hat can tell whether chains meet, but not absurdly far."""
    own, size = coordinates, approximation.size
    precision = own.information + own.held + np.exp(-2 * approximation.local(t).y[size:]) @ own.weights
    noise = SCATTER * random.standard_normal(len(t))
    a = np.linalg.solve(own.coupling + np.diag(precision), np.sqrt(precision) * noise[:size])
    change = np.append(own.rotation @ a, 0.5 * noise[size:])
    lowest = approximation.log_density(t) - 2 * SCATTER**2 * (len(t) + 2)
    trials = (t + length * change for length in 0.5 ** np.arange(20))
    return next((trial for trial in trials if approximation.log_density(trial) > lowest), t)


def _settled(rows: np.ndarray) -> np.ndarray:
    """The chains' draws together, without the first third."""
    return rows[:, rows.shape[1] // 3 :].reshape(-1, rows.shape[2])


def _stretch(v: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """A root of the S for which S cov(gradient) S = cov(v).

    For a normal posterior that is its covariance, and the noise of the two estimates cancels. For another
    it lies between the spread of the draws and the mean curvature, so that steps stay stable.
    """
    count, size = v.shape
    variances = [np.maximum(rows.var(axis=0), 1e-12) for rows in (v, gradient)]
    scale = np.clip((variances[0] / variances[1]) ** 0.25, 1e-2, 1e2)
    spread, curvature = (
        (rows.T @ rows + (size + 10) * np.eye(size)) / count
        for rows in ((v - v.mean(axis=0)) / scale, (gradient - gradient.mean(axis=0)) * scale)
    )
    half, inverse = _power(curvature, 0.5), _power(curvature, -0.5)
    return scale[:, None] * _power(inverse @ _power(half @ spread @ half, 0.5) @ inverse, 0.5)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    sizes, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(sizes, 1e-12 * sizes[-1]) ** exponent @ vectors.T
