"""The probability of each hidden value given a whole history, from the arrays of the plain kernel.

    ahead' = ((ahead * phi) @ moves) * (p if seen, else 1 - p)
    behind = phi * (moves @ (behind' * (p or 1 - p))) + (1 - phi) * (r or 1 - r) if it may have died now

The answer is ahead * behind over the history's probability. Histories that move alike share one matrix
product, so this is many times quicker than differentiating the forward pass. Everything is in logs.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jcrr.likelihood.links import IMPOSSIBLE
from jcrr.likelihood.plain import ALIVE, DEAD, UNSEEN
from jcrr.likelihood.tables import add_rows
from jcrr.runtime.compiling import Program

KEPT = 10_000_000  # numbers in the matrices of moves that are kept for reuse


@Program
def _evaluate(kernel: Any, z: Array) -> tuple[list[Array], Array | None]:
    """The log factors of the recorded and the hidden values' cells, and the matrices of the moves."""
    linear, dynamics = kernel.matrix @ z, kernel.dynamics
    tables = [table for table in (kernel.table, kernel.hidden_table) if table is not None]
    natural = None if dynamics is None else dynamics.natural(add_rows(linear, dynamics.rows))
    return [table.log_factors(table.gather(linear)) for table in tables], natural


def occupancy(kernel: Any, size: int, z: np.ndarray) -> np.ndarray:
    """[history, occasion, slot] for the first `size` histories of one chunk, whose arrays are NumPy's."""
    histories = jax.tree.map(lambda array: array[:size], kernel.histories)
    passes = _Passes(histories, kernel.dynamics, *_evaluate(kernel._replace(histories=None), z))
    both = passes.ahead() + passes.behind()
    return np.exp(both - _total(both[np.arange(size), histories.first])[:, None, None])


def _total(logs: np.ndarray) -> np.ndarray:
    top = logs.max(axis=1)
    return top + np.log(np.exp(logs - top[:, None]).sum(axis=1))


@dataclass(frozen=True)
class _Passes:
    """Slot 0 holds a recorded value, and the other slots the hidden values."""

    histories: Any
    dynamics: Any
    factors: list[np.ndarray]
    natural: Any
    matrices: dict[int, np.ndarray] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.histories.recorded.shape, sum(each.shape[1] for each in self.factors)

    def ahead(self) -> np.ndarray:
        """The probability of the history up to each occasion, and of being alive in each slot then."""
        own, ahead = self.histories, np.full(self.shape, IMPOSSIBLE)
        everyone = np.arange(len(ahead))
        start = self._weights(everyone, own.first)
        if (drawn := np.flatnonzero(own.initial_kind >= 0)).size:
            start[drawn] += self._at_slots(self.natural[own.initial_kind[drawn], 0], drawn, own.first[drawn])
        ahead[everyone, own.first] = start
        for t, rows in self._intervals():
            moved = self._move(ahead[rows, t] + self._factor(rows, t, "phi", False), rows, t, t + 1)
            ahead[rows, t + 1] = moved + self._arrival(rows, t)
        return ahead

    def behind(self) -> np.ndarray:
        """The probability of the rest of the history, given that the animal is alive in each slot."""
        events, behind = self.histories.events, np.zeros(self.shape)
        met_later = np.zeros(len(behind), bool)
        for t, rows in reversed(self._intervals()):
            moved = self._move(behind[rows, t + 1] + self._arrival(rows, t), rows, t + 1, t)
            dies = self._factor(rows, t, "phi", True) + self._factor(rows, t, "r", events[rows, t] != DEAD)
            dies[met_later[rows] | (events[rows, t] == ALIVE)] = IMPOSSIBLE
            behind[rows, t] = np.logaddexp(moved + self._factor(rows, t, "phi", False), dies)
            met_later[rows] |= events[rows, t] != UNSEEN
        return behind

    def _intervals(self) -> list[tuple[int, np.ndarray]]:
        return [(t, np.flatnonzero(each)) for t, each in enumerate(self.histories.followed.T) if each.any()]

    def _factor(self, rows: np.ndarray, t: int, rate: str, complement: Any) -> np.ndarray:
        index = 2 * self.histories.cells[rows, t, ("phi", "p", "r").index(rate)] + complement
        return np.hstack([each.take(index, axis=0, mode="clip") for each in self.factors])

    def _arrival(self, rows: np.ndarray, t: int) -> np.ndarray:
        event = self.histories.events[rows, t]
        logs = self._factor(rows, t, "p", event != ALIVE) + self._weights(rows, t + 1)
        return np.where((event == DEAD)[:, None], IMPOSSIBLE, logs)

    def _weights(self, rows: np.ndarray, occasion: Any) -> np.ndarray:
        """Which slots the animal can be in, and what each counts for in the sum."""
        spacing = 1.0 if self.dynamics is None else self.dynamics.spacing
        is_hidden = np.arange(self.shape[2]) > 0
        missing = ~self.histories.recorded[rows, occasion, None]
        return np.where(is_hidden == missing, is_hidden * np.log(spacing), IMPOSSIBLE)

    def _at_slots(self, form: np.ndarray, rows: np.ndarray, occasion: Any) -> np.ndarray:
        """Each row's linear form in the features, at its recorded value and at the hidden ones."""
        recorded = (form * self.histories.features[rows, occasion]).sum(axis=1)
        return np.column_stack([recorded, form @ self.dynamics.features.T])

    def _move(self, logs: np.ndarray, rows: np.ndarray, source: int, target: int) -> np.ndarray:
        """From one occasion's slots to those of the next, or of the one before."""
        if self.dynamics is None:
            return logs
        own, moved = self.histories, np.full_like(logs, IMPOSSIBLE)
        natural = self.natural if source < target else self.natural.swapaxes(1, 2)
        kind = own.kind[rows, min(source, target)]
        known, ends = own.recorded[rows, source], own.recorded[rows, target]

        form = np.einsum("hf,hfg->hg", own.features[rows[known], source], natural[kind[known]])
        moved[known] = logs[known, :1] + self._at_slots(form, rows[known], target)

        lands = ~known & ends
        form = np.einsum("hfg,hg->hf", natural[kind[lands]], own.features[rows[lands], target])
        moved[lands, 0] = _total(logs[lands, 1:] + form @ self.dynamics.features.T)

        for each in np.unique(kind[~known & ~ends]):
            alike, matrix = ~known & ~ends & (kind == each), self._matrix(each)
            top = logs[alike, 1:].max(axis=1, keepdims=True)
            product = np.exp(logs[alike, 1:] - top) @ (matrix if source < target else matrix.T)
            moved[alike, 1:] = top + np.log(product, out=np.full_like(product, IMPOSSIBLE), where=product > 0)
        return moved

    def _matrix(self, kind: int) -> np.ndarray:
        features = self.dynamics.features
        if len(self.matrices) * len(features) ** 2 > KEPT:
            self.matrices.clear()
        if kind not in self.matrices:
            self.matrices[kind] = np.exp(features @ self.natural[kind] @ features.T)
        return self.matrices[kind]
