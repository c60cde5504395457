"""A model with weights, as the optimiser sees it: in the scaled coordinates z, with theta = basis @ z."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jcrr.likelihood.objective import Objective
from jcrr.model import programs
from jcrr.model.model import Model

CHEAP = 3_000_000  # numbers in a whole Hessian that costs less than compiling L-BFGS saves


class Point(NamedTuple):
    z: np.ndarray
    loglik: float
    score: np.ndarray
    information: np.ndarray

    def loss(self, penalty: np.ndarray) -> float:
        return 0.5 * penalty @ self.z**2 - self.loglik


@dataclass(frozen=True)
class Problem:
    model: Model
    weights: np.ndarray | None = None
    """For each history. None is the data's own numbers of animals."""

    @cached_property
    def objective(self) -> Objective:
        assembly = self.model.assembly
        return assembly.objective if self.weights is None else assembly.weighted(self.weights)

    @property
    def animals(self) -> np.ndarray:
        return self.model.data.counts if self.weights is None else self.weights

    @property
    def is_cheap(self) -> bool:
        assembly = self.model.assembly
        return assembly.effort * assembly.chunks * assembly.size <= CHEAP

    @cached_property
    def start(self) -> np.ndarray:
        return self.scaled(self.model.start)

    def scaled(self, theta: np.ndarray) -> np.ndarray:
        return self.model.unscaling @ theta

    @cached_property
    def penalty_weights(self) -> np.ndarray:
        """[penalty, coordinate]."""
        weights = [penalty.weights * np.diag(self.model.basis) ** 2 for penalty in self.model.penalties]
        return np.reshape(weights, (len(weights), len(self.model.basis)))

    def penalty(self, sp: np.ndarray) -> np.ndarray:
        """The diagonal of the penalty matrix."""
        return sp @ self.penalty_weights

    def loglik(self, z: np.ndarray) -> float:
        if self.model.assembly.chunks > 1:
            return float(programs.value(self.objective, self.model.assembly.pad_point(z)))
        # The program that gives the pieces serves the histories too, which saves compiling another.
        return float(np.einsum("cp,cp", self.objective.counts, self._pieces(z)))

    def loss(self, z: np.ndarray, penalty: np.ndarray) -> float:
        loss = 0.5 * penalty @ z**2 - self.loglik(z)
        return loss if np.isfinite(loss) else np.inf

    def log_histories(self, z: np.ndarray) -> np.ndarray:
        return np.atleast_1d(self.model.assembly.incidence @ self._pieces(z).ravel())

    def point(self, z: np.ndarray) -> Point:
        value, gradient, hessian = programs.hessian(self.objective, self.model.assembly.pad_point(z))
        hessian = hessian[: len(z), : len(z)]
        return Point(z, float(value), gradient[: len(z)], -(hessian + hessian.T) / 2)

    def _pieces(self, z: np.ndarray) -> np.ndarray:
        return programs.pieces(self.objective.kernel, self.model.assembly.pad_point(z))
