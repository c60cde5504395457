"""Rates as plain functions of their variables, whether a model or a design gave them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from jcrr.design.steps import Steps, Variables
from jcrr.design.values import Frame, take
from jcrr.errors import ModelError
from jcrr.model.links import LINKS
from jcrr.model.model import Model
from jcrr.model.predictor import Hidden, Predictor, stays, width_of

BLOCK = 4_000_000  # entries of a design that are held at once


class Rate(NamedTuple):
    name: str
    variables: tuple[str, ...]
    at: Callable[[Frame, int], np.ndarray]
    """For each row, on its natural scale. The rows of `psi` come in whole matrices."""


def rates_of(model: Model, theta: np.ndarray) -> dict[str, Rate]:
    limits = {}
    if (process := model.specification.process) is not None:
        recorded = model.data.varying[process.name]
        limits[process.name] = np.nanmin(recorded), np.nanmax(recorded)
    return {
        name: Rate(name, each.variables, partial(_evaluate, each, theta, limits))
        for name, each in model.predictors.items()
    }


def _evaluate(predictor: Predictor, theta: np.ndarray, limits: dict, frame: Frame, size: int) -> np.ndarray:
    fixed, eta = predictor.fixed(frame, size), np.zeros(size)
    free = np.flatnonzero(np.isnan(fixed))
    for rows in np.array_split(free, len(free) * len(predictor.design.names) // BLOCK + 1):
        with np.errstate(invalid="ignore"):
            eta[rows] = predictor.linear(take(frame, rows), len(rows), theta) if len(rows) else 0
    # A process may reach values, such as negative weights, at which `log` has none.
    if len(rows := np.flatnonzero(~np.isfinite(eta))):
        part = take(frame, rows)
        part |= {name: np.clip(part[name], *ends) for name, ends in limits.items() if name in part}
        eta[rows] = predictor.linear(part, len(rows), theta)
    if not np.isfinite(eta).all():
        raise ModelError(
            f"A term of `{predictor.name}` is not a finite number where a simulated animal needs it. "
            "Change the formula."
        )
    if predictor.name != "psi":
        return np.where(np.isnan(fixed), LINKS[predictor.link].inverse(eta), fixed)
    count = len(frame["to"].categories)
    log_odds = np.where(np.isnan(fixed) | stays(frame), eta, -np.inf).reshape(-1, count)
    odds, fixed = np.exp(log_odds - log_odds.max(axis=1, keepdims=True)), fixed.reshape(-1, count)
    left = np.maximum(1 - np.nansum(fixed, axis=1), 0)
    return (np.nan_to_num(fixed) + odds * (left / odds.sum(axis=1))[:, None]).ravel()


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
        steps, rates = self._steps(history, np.full(len(history), interval)), np.zeros(len(history))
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
        data, hidden = self.variables.data, self.hidden if self.uses_hidden else {}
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
