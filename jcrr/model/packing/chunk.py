"""What every form is built from, and what it returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcrr.data.encounters import ALIVE, DEAD
from jcrr.likelihood.dynamics import Dynamics
from jcrr.likelihood.tables import Table
from jcrr.model.follow_up import FollowUp
from jcrr.model.packing.padding import Ragged
from jcrr.model.packing.tabulation import Matrix
from jcrr.model.predictor import Hidden, Predictor, width_of
from jcrr.model.unobserved import Unobserved

RATES = ("phi", "p", "r")


class Pieces(NamedTuple):
    """One array of the pieces that a likelihood returns, and which of them each history has."""

    shaped_like: Ragged
    history: np.ndarray
    position: tuple[np.ndarray, ...]


class Chunk(NamedTuple):
    kernel: Any
    pieces: list[Pieces]


@dataclass(frozen=True)
class Packer:
    predictors: dict[str, Predictor]
    basis: np.ndarray
    size: int
    """The length of the padded coefficient vector."""
    unobserved: Unobserved | None
    grid: np.ndarray | None

    def matrix(self) -> Matrix:
        return Matrix(self.basis, self.size, max(1, *(len(each.groups) for each in self.predictors.values())))

    def tables(self, matrix: Matrix, follow_up: FollowUp) -> tuple[Table, Table | None, np.ndarray]:
        """The tables for known and for hidden values, and [rate, step]: the cell in one of them."""
        cells = np.zeros((len(RATES), len(follow_up.steps)), np.int32)
        table = self._table(matrix, follow_up, {}, cells)
        if self.unobserved is None:
            return table, None, cells
        return (
            table,
            self._table(matrix, follow_up, {self.unobserved.name: self.unobserved.support(self.grid)}, cells),
            cells,
        )

    def _table(self, matrix: Matrix, follow_up: FollowUp, hidden: Hidden, cells: np.ndarray) -> Table:
        intervals = follow_up.steps.variables.data.intervals
        width = width_of(hidden)
        links = tuple(dict.fromkeys(self.predictors[name].link for name in RATES))
        columns = [
            (np.zeros((1, width, matrix.parts), np.int32), np.zeros((1, width)), np.ones(1), np.zeros(1, int))
        ]
        for at, name in enumerate(RATES):
            steps, needed, active, known = follow_up.needs(name)
            predictor = self.predictors[name]
            chosen = needed & (known != bool(hidden))
            steps, active = steps[chosen], active[chosen]
            lengths = intervals if name == "phi" else np.ones_like(intervals)
            names = (each for each in predictor.variables if each not in hidden)
            cell, rows = steps.distinct(names, active, pd.factorize(lengths)[0][steps.interval])
            table = matrix.tabulate(predictor, steps[rows], hidden, active[rows])
            power = lengths[steps.interval[rows]]
            alike, kept = table.merge(power)
            cells[at, chosen] = alike[cell] + sum(len(column[0]) for column in columns)
            link = np.full(len(kept), links.index(predictor.link))
            columns.append((table.rows[kept], table.log_fixed[kept], power[kept], link))
        rows, fixed, power, link = map(np.concatenate, zip(*columns, strict=True))
        arrays: list[Any] = [
            Ragged(rows),
            Ragged(fixed),
            Ragged(power[:, None]) if (intervals != 1).any() else None,
            Ragged(link[:, None]) if len(links) > 1 else None,
        ]
        return Table(*arrays, links=links)  # type: ignore[misc]

    def moves(self, matrix: Matrix, follow_up: FollowUp) -> tuple[Dynamics, np.ndarray, np.ndarray]:
        """The dynamics, the kind of each step's move, and that of each first capture (-1 for none)."""
        assert self.unobserved is not None
        moving, firsts = follow_up.event != DEAD, follow_up.firsts
        followed = np.isin(firsts.history, follow_up.steps.history)
        starting = self.unobserved.has_initial & (
            self.unobserved.recorded[firsts.history, firsts.interval] | followed
        )
        kind = np.zeros(len(moving), np.int32)
        initial_kind = np.full(len(firsts), -1, np.int32)
        dynamics, kind[moving], initial_kind[starting] = self.unobserved.dynamics(
            self.predictors, matrix, follow_up.steps[moving], firsts[starting], self.grid
        )
        return dynamics, kind, initial_kind


def known_factors(follow_up: FollowUp, table: Any, cells: np.ndarray) -> Pieces:
    """The factors of the steps at which the animal's fate and its covariates are known."""
    phi, p, r = 2 * cells
    event = follow_up.event
    history = follow_up.steps.history
    started = follow_up.known_start & ~follow_up.tail
    ended = follow_up.known_end & ~follow_up.tail & (event != DEAD)
    chosen = [(started, phi + (event == DEAD)), (ended, p + (event != ALIVE)), (started & (event == DEAD), r)]
    return Pieces(
        Ragged(np.broadcast_to(0, 2 * len(table.fixed.array)), per=2),
        np.concatenate([history[rows] for rows, _ in chosen]),
        (np.concatenate([factor[rows] for rows, factor in chosen]),),
    )


def listed(size: int, history: np.ndarray, position: np.ndarray) -> Pieces:
    return Pieces(Ragged(np.broadcast_to(0, size)), history, (position,))
