"""A model with weights, as the optimiser sees it: in the model's scaled coordinates z, with theta = basis @ z."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from jcrr.inference import programs
from jcrr.likelihood.objective import Objective
from jcrr.model.model import Model

TANGENTS = 1_500_000  # numbers in one batch of Hessian-vector products; more would leave the cache
CHEAP = 1_500_000  # numbers in a whole Hessian that costs less than compiling L-BFGS saves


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
        if self.weights is None:
            return assembly.objective
        with jax.enable_x64():
            return Objective(assembly.kernel, jax.device_put(assembly.counts(self.weights)))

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
        return np.linalg.solve(self.model.basis, theta)

    @cached_property
    def penalty_weights(self) -> np.ndarray:
        """[penalty, coordinate]."""
        weights = [penalty.weights * np.diag(self.model.basis) ** 2 for penalty in self.model.penalties]
        return np.reshape(weights, (len(weights), len(self.model.basis)))

    def penalty(self, sp: np.ndarray) -> np.ndarray:
        """The diagonal of the penalty matrix."""
        return sp @ self.penalty_weights

    def loglik(self, z: np.ndarray) -> float:
        with jax.enable_x64():
            return float(
                programs.evaluate(self.objective, self._theta(z), self.model.assembly.chunks == 1)[0]
            )

    def loss(self, z: np.ndarray, penalty: np.ndarray) -> float:
        loss = 0.5 * penalty @ z**2 - self.loglik(z)
        return loss if np.isfinite(loss) else np.inf

    def log_histories(self, z: np.ndarray) -> np.ndarray:
        with jax.enable_x64():
            pieces = np.asarray(programs.evaluate(self.objective, self._theta(z), True)[1])
        return self.model.assembly.incidence @ pieces.ravel()

    def point(self, z: np.ndarray) -> Point:
        basis = self.model.basis
        with jax.enable_x64():
            value, gradient, products = jax.device_get(
                programs.differentiate(self.objective, self._theta(z), self._directions)
            )
        hessian = products.reshape(-1, len(gradient))[: len(z), : len(z)] @ basis
        return Point(z, float(value), gradient[: len(z)] @ basis, -(hessian + hessian.T) / 2)

    @cached_property
    def _directions(self) -> np.ndarray:
        assembly = self.model.assembly
        fitting = [
            n
            for n in range(1, assembly.size + 1)
            if assembly.size % n == 0 and n * assembly.effort <= TANGENTS
        ]
        return assembly.pad(self.model.basis.T, 2).reshape(-1, max(fitting, default=1), assembly.size)

    def _theta(self, z: np.ndarray) -> np.ndarray:
        return self.model.assembly.pad(self.model.basis @ z)
