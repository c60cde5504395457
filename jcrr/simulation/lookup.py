"""A rate is looked up for animals whose fates are not yet known."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jcrr.formulas.steps import Steps, Variables
from jcrr.model.parameters import SEE, START
from jcrr.model.predictor import Hidden, crossed, width_of
from jcrr.simulation.rates import Rate


@dataclass(frozen=True)
class Lookup:
    """One rate for some histories, from first capture on, whatever may happen to their animals.

    Survival is over the whole interval, and a chance of being seen is idle where no one looked. `trap` is
    1 for an animal that was caught at the interval's start. The results are [animal, slot, own].
    """

    rate: Rate
    stage: str
    variables: Variables
    histories: np.ndarray
    grid: Hidden
    """A process's covariate with its grid, if the rate uses it. These are the slots."""
    own: Hidden
    """The states, or their pairs, for each of which the rate has a value."""

    def cell(self, history: np.ndarray, interval: Any, trap: np.ndarray) -> np.ndarray:
        """A number that animals with the same rates share."""
        return self._table[0][history, interval] + (trap if "trap" in self.rate.variables else 0)

    def on_grid(self, history: np.ndarray, interval: Any, trap: np.ndarray) -> np.ndarray:
        """There is one slot unless the rate uses the covariate."""
        return self._whole(self._table[1][self.cell(history, interval, trap)], interval)

    def at(self, history: np.ndarray, interval: Any, trap: np.ndarray, value: np.ndarray) -> np.ndarray:
        """In one slot, for each animal's own value of the covariate."""
        if not self.grid:
            return self.on_grid(history, interval, trap)
        steps, width = self._steps(history, np.broadcast_to(interval, len(history))), width_of(self.own)
        rates = np.full((len(history), 1, width), self.rate.parameter.idle_value)
        if (active := self.rate.parameter.is_active(steps, self.stage)).any():
            steps = steps[active]
            steps.require(self.rate.name, self._known)
            own = {"trap": trap[active].astype(float), **dict.fromkeys(self.grid, value[active])}
            frame = steps.frame([*self._known, *self.own], self.own)
            frame |= {name: values.repeat(width) for name, values in own.items()}
            rates[active] = self.rate.at(frame, len(steps) * width).reshape(-1, 1, width)
        return self._whole(rates, interval)

    @property
    def _known(self) -> list[str]:
        return [name for name in self.rate.variables if name not in ("trap", *self.grid, *self.own)]

    def _whole(self, rates: np.ndarray, interval: Any) -> np.ndarray:
        return rates ** self.variables.data.intervals[interval] if self.rate.parameter.compounds else rates

    def _steps(self, history: np.ndarray, interval: np.ndarray) -> Steps:
        return Steps(self.variables, history, interval, at_end=self.stage == SEE)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell of each [history, interval] without `trap`, and the rate at each [cell, slot, own]."""
        data, first = self.variables.data, self.variables.data.first[self.histories]
        if self.stage == START:
            steps = self._steps(self.histories, first)
        else:
            row, interval = np.nonzero(np.arange(data.n_occasions - 1) >= first[:, None])
            steps = self._steps(self.histories[row], interval)
        steps = steps[self.rate.parameter.is_active(steps, self.stage)]
        index, rows = steps.distinct(self._known)
        steps[rows].require(self.rate.name, self._known)
        traps = np.arange(1.0 + ("trap" in self.rate.variables))
        shape = len(traps), width_of(self.grid), width_of(self.own)
        table = np.full((len(rows) + 1, *shape), self.rate.parameter.idle_value)  # first, where no one looked
        if len(rows):
            frame = steps[rows].frame(
                self.rate.variables, crossed({"trap": traps}, crossed(self.grid, self.own))
            )
            table[1:] = self.rate.at(frame, table[1:].size).reshape(-1, *shape)
        cell = np.zeros(data.events.shape, np.int32)
        cell[steps.history, steps.interval] = (index + 1) * len(traps)
        return cell, table.reshape(-1, *shape[1:])
