"""What every form is built from, and what it returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcrr.data.encounters import ALIVE, DEAD, UNSEEN
from jcrr.design.steps import Steps
from jcrr.likelihood.dynamics import Dynamics
from jcrr.likelihood.tables import Rates, Table
from jcrr.model.padding import Ragged
from jcrr.model.predictor import Hidden, Predictor
from jcrr.model.stretch import Stretch
from jcrr.model.unobserved import Unobserved


class Pieces(NamedTuple):
    """One array of the factors that a likelihood returns, and which of them each history has."""

    shaped_like: Ragged
    history: np.ndarray
    position: tuple[np.ndarray, ...]


class Chunk(NamedTuple):
    kernel: Any
    pieces: list[Pieces]


@dataclass(frozen=True)
class Materials:
    predictors: dict[str, Predictor]
    unobserved: Unobserved | None
    grid: np.ndarray | None

    def rates(self, stretch: Stretch) -> tuple[Rates, Rates | None, list[np.ndarray]]:
        """The tables for known and for hidden values, and each step's cell of phi, p and r in one of them."""
        hidden = {} if self.unobserved is None else {self.unobserved.name: self.unobserved.support(self.grid)}
        tables, hidden_tables, cells = [], [], []
        for name in Rates._fields:
            steps, needed, active, known = stretch.needs(name)
            cell, chosen = np.zeros(len(steps), np.int32), needed & known
            table, cell[chosen] = _tabulate(self.predictors[name], steps[chosen], active[chosen], {})
            tables.append(table)
            if hidden:
                chosen = needed & ~known
                table, cell[chosen] = _tabulate(self.predictors[name], steps[chosen], active[chosen], hidden)
                hidden_tables.append(table)
            cells.append(cell)
        return Rates(*tables), Rates(*hidden_tables) if hidden else None, cells

    def moves(self, stretch: Stretch) -> tuple[Dynamics, np.ndarray, np.ndarray]:
        """The dynamics, the kind of each step's move, and that of each first capture (-1 for none)."""
        assert self.unobserved is not None
        moving, firsts = stretch.event != DEAD, stretch.firsts
        starting = np.full(len(firsts), self.unobserved.has_initial)
        starting &= self.unobserved.recorded[firsts.history, firsts.interval] | np.isin(
            firsts.history, stretch.steps.history
        )
        kind, initial_kind = np.zeros(len(moving), np.int32), np.full(len(firsts), -1, np.int32)
        dynamics, kind[moving], initial_kind[starting] = self.unobserved.dynamics(
            self.predictors, stretch.steps[moving], firsts[starting], self.grid
        )
        return dynamics, kind, initial_kind


def _tabulate(
    predictor: Predictor, steps: Steps, active: np.ndarray, hidden: Hidden
) -> tuple[Table, np.ndarray]:
    intervals = steps.variables.data.intervals
    powered = predictor.name == "phi" and (intervals != 1).any()
    codes = [active, pd.factorize(intervals)[0][steps.interval]] if powered else [active]
    cell, rows = steps.distinct((name for name in predictor.variables if name not in hidden), *codes)
    power = intervals[steps.interval[rows]] if powered else None
    return predictor.table(steps[rows], hidden, active[rows], power), cell


def outcomes(stretch: Stretch, rates: Rates, cells: list[np.ndarray]) -> list[Pieces]:
    """The five outcomes of the steps at which the animal's fate and its covariates are known."""
    event, certain = stretch.event, ~stretch.tail
    died = stretch.known_start & (event == DEAD)
    chosen = [
        (0, stretch.known_start & certain & (event != DEAD)),
        (0, died),
        (1, stretch.known_end & (event == ALIVE)),
        (1, stretch.known_end & certain & (event == UNSEEN)),
        (2, died),
    ]
    return [
        listed(len(rates[rate].fixed.array), stretch.steps.history[rows], cells[rate][rows])
        for rate, rows in chosen
    ]  # type: ignore[attr-defined]


def listed(size: int, history: np.ndarray, position: np.ndarray) -> Pieces:
    return Pieces(Ragged(np.broadcast_to(0, size)), history, (position,))


def by_level(level: np.ndarray, levels: int) -> list[np.ndarray]:
    """The positions that have each level."""
    order = np.argsort(level.astype(np.int16), kind="stable")
    return np.split(order, np.cumsum(np.bincount(level, minlength=levels))[:-1])
