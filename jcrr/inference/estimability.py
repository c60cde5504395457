"""Which combinations of coefficients the data can estimate, and the covariance of those that they do."""

from dataclasses import dataclass, replace

import numpy as np

from jcrr.inference.problem import Point, Problem
from jcrr.inference.spectrum import FLAT, Spectrum
from jcrr.likelihood.links import is_possible
from jcrr.model.possible import on_other_histories

STEP = 1e-5  # central differences are then exact to about 1e-9
REDUNDANT = 1e-7  # a smaller typical score is their error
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

    @classmethod
    def at(cls, problem: Problem, point: Point, penalty: np.ndarray) -> "Precision":
        size = len(point.z)
        if not np.isfinite(point.information).all():
            return cls(np.full((size, size), np.nan), np.zeros((size, 0)), np.zeros((size, 0)), False)
        spectrum = Spectrum.of(point.information, penalty)
        sizes = np.abs(spectrum.sizes)
        # A redundant model has a singular Hessian, so most fits need no further test.
        suspect = sizes.min(initial=np.inf) < max(100 * FLAT, 1e-7 * sizes.max(initial=0))
        redundant = redundant_directions(problem) if suspect else np.zeros((size, 0))
        flat = sizes < FLAT
        flat[np.argsort(sizes)[: redundant.shape[1]]] = True
        curved = ~flat & (spectrum.sizes > 0)
        root = spectrum.directions[:, curved] / np.sqrt(spectrum.sizes[curved])
        return cls(root, redundant, spectrum.directions[:, ~curved], bool((curved | flat).all()))

    def with_idle(self, problem: Problem, point: Point, penalty: np.ndarray) -> "Precision":
        """Count as redundant a rate that ran to a boundary but would fit as well anywhere.

        If no animal is seen again, phi and p both run to 0, though either could be anything.
        """
        idle, loss = [self.redundant], point.loss(penalty)
        for predictor in problem.model.predictors.values() if self.flat.size else ():
            own = np.zeros_like(self.flat)
            own[predictor.columns] = self.flat[predictor.columns]
            directions, sizes, _ = np.linalg.svd(own, full_matrices=False)
            directions = directions[:, sizes > 0.99]
            outwards = directions @ ((point.z - problem.start) @ directions)
            if outwards.any() and problem.loss(point.z - outwards, penalty) < loss + 1e-4:
                idle.append(directions)
        return replace(self, redundant=np.hstack(idle))

    def loads_on(self, directions: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Which linear functions of z change along some of the directions."""
        return np.linalg.norm(rows @ directions, axis=1) > LOADING * np.linalg.norm(rows, axis=1)


def redundant_directions(problem: Problem) -> np.ndarray:
    """The null space of the histories' scores, at a random point inside the parameter space.

    The Hessian at the estimate would not do: it loses an estimate on a boundary, which is estimable.
    """
    model, random = problem.model, np.random.default_rng(0)
    z, free = problem.start.copy(), np.flatnonzero(~model.penalised)
    for predictor in model.predictors.values():
        count = len(predictor.design.names)
        size = (0.3 if predictor.is_probability else 0.02) * (
            0.5 if predictor.link in ("log", "identity") else 1
        )
        z[predictor.columns] += size * random.uniform(-1, 1, count) * np.sqrt(3 / max(count, 1))
    steps = STEP * np.eye(len(z))[free]
    scores = _scores(problem, z, steps)
    # An outcome that never happened puts a rate on a boundary, and must not make it look redundant.
    if _null(scores).size and (other := on_other_histories(model)) is not None:
        scores = np.vstack([scores, _scores(Problem(other), z, steps)])
    return np.eye(len(z))[:, free] @ _null(scores)


def _scores(problem: Problem, z: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """A square matrix with the null space of the possible histories' scores, at the scale of one of them."""
    present = np.flatnonzero((problem.animals > 0) & is_possible(problem.log_histories(z)))
    scores = np.zeros((len(present) + len(steps), len(steps)), order="F")
    for column, step in enumerate(steps):
        change = problem.log_histories(z + step) - problem.log_histories(z - step)
        scores[: len(present), column] = change[present] / (2 * STEP * np.sqrt(len(present)))
    return np.asarray(np.linalg.qr(scores, mode="r"))


def _null(scores: np.ndarray) -> np.ndarray:
    _, sizes, vectors = np.linalg.svd(scores)
    return vectors[sizes <= REDUNDANT].T
