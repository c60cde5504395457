"""A rate is looked up for animals whose fates are not yet known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jcrr.formulas.steps import Steps, Variables
from jcrr.formulas.values import take
from jcrr.model.predictor import Hidden, width_of
from jcrr.simulation.rates import Rate


@dataclass(frozen=True)
class Lookup:
    """One rate for some histories, from first capture on, whatever may happen to their animals.

    Survival is over the whole interval, and `p` and `r` are 0 where no one looked.
    """

    rate: Rate
    variables: Variables
    histories: np.ndarray
    hidden: Hidden
    """The states, their pairs, or a covariate's grid."""

    @property
    def uses_hidden(self) -> bool:
        return any(name in self.rate.variables for name in self.hidden)

    def over(self, history: np.ndarray, interval: int, trap: np.ndarray) -> np.ndarray:
        """[animal, hidden value]. The second axis is 1 long unless it matters."""
        cell, table = self._table
        return self._whole(table[cell[history, interval], trap * (table.shape[1] - 1)], interval)

    def at(self, history: np.ndarray, interval: int, trap: np.ndarray, value: np.ndarray) -> np.ndarray:
        """For each animal's own state, given as a position, or its own value of the covariate."""
        if not self.uses_hidden:
            return self.over(history, interval, trap)[:, 0]
        if "state" in self.hidden:
            cell, table = self._table
            if self.rate.name == "psi":
                table = table.reshape(*table.shape[:2], -1, len(self.variables.data.state_names))
            return self._whole(table[cell[history, interval], trap * (table.shape[1] - 1), value], interval)
        steps = self._steps(history, np.full(len(history), interval))
        rates = np.zeros(len(history))
        if (active := self._active(steps)).any():
            steps = steps[active]
            steps.require(self.rate.name, self._known)
            own = {"trap": trap[active].astype(float), **dict.fromkeys(self.hidden, value[active])}
            rates[active] = self.rate.at(steps.frame(self._known) | own, len(steps))
        return self._whole(rates, interval)

    @property
    def _known(self) -> list[str]:
        return [name for name in self.rate.variables if name != "trap" and name not in self.hidden]

    def _whole(self, rates: np.ndarray, interval: int) -> np.ndarray:
        return rates ** self.variables.data.intervals[interval] if self.rate.name == "phi" else rates

    def _steps(self, history: np.ndarray, interval: np.ndarray) -> Steps:
        return Steps(self.variables, history, interval, at_end=self.rate.name == "p")

    def _active(self, steps: Steps) -> np.ndarray:
        data = self.variables.data
        idle = {"p": data.unsampled, "r": data.unsearched}.get(self.rate.name)
        return np.ones(len(steps), bool) if idle is None else ~idle[steps.history, steps.interval + 1]

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each [history, interval], and the rate at each [cell, trap, hidden value]."""
        data = self.variables.data
        hidden = self.hidden if self.uses_hidden else {}
        row, interval = np.nonzero(np.arange(data.n_occasions - 1) >= data.first[self.histories, None])
        steps = self._steps(self.histories[row], interval)
        steps = steps[self._active(steps)]
        index, rows = steps.distinct(self._known)
        steps[rows].require(self.rate.name, self._known)
        width, traps = width_of(hidden), 1 + ("trap" in self.rate.variables)
        crossed = take(hidden, np.tile(np.arange(width), traps))
        crossed["trap"] = np.repeat(np.arange(float(traps)), width)
        table = np.zeros((len(rows) + 1, traps, width))  # cell 0 serves where no one looked
        if len(rows):
            frame = steps[rows].frame(self.rate.variables, crossed)
            table[1:] = self.rate.at(frame, table[1:].size).reshape(-1, traps, width)
        cell = np.zeros((len(data.counts), data.n_occasions - 1), np.int32)
        cell[steps.history, steps.interval] = index + 1
        return cell, table
