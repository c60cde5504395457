"""A family's `start`, `move` and `see` for some animals, computed once for all those that are alike."""

from typing import Any, NamedTuple

import numpy as np

from jcrr.formulas.values import distinct
from jcrr.model.families.family import EVENT, INTERVAL, UNSEEN_EVENT
from jcrr.model.parameters import MOVE, SEE
from jcrr.simulation.population import Population


class Animals(NamedTuple):
    history: np.ndarray
    """A history of the population that has the same covariates."""
    trap: np.ndarray
    """1 if it was caught at the interval's start."""
    value: np.ndarray | None
    """That of a process's covariate. None asks for every point of the grid."""

    def where(self, chosen: np.ndarray) -> "Animals":
        return Animals(
            self.history[chosen], self.trap[chosen], None if self.value is None else self.value[chosen]
        )


class Chances(NamedTuple):
    cell: np.ndarray
    """For each animal."""
    table: np.ndarray
    """[cell, slot, state, ...]. There is one slot, unless the chances differ along the grid."""

    def given(self, state: np.ndarray) -> np.ndarray:
        """The row of each animal's own state."""
        return self.table[self.cell, 0, state]


def chances(
    population: Population, stage: str, animals: Animals, interval: Any, event: Any = None
) -> Chances:
    """For `start`, `interval` and `event` are each animal's own. In `see`, what nobody noticed is unseen."""
    family, data, (history, trap, value) = population.family, population.data, animals
    lookups = {
        name: each
        for (own, name), each in population.lookups.items()
        if own == stage and name in family.arguments(stage)
    }
    masks = (
        [mask[history, interval + 1] for mask in (data.unsampled, data.unsearched)] if stage == SEE else []
    )
    if value is not None and any(each.grid for each in lookups.values()):
        cell = rows = np.arange(len(history))
    else:
        codes = [each.cell(history, interval, trap) for each in lookups.values()]
        cell, rows = distinct([*codes, *masks, *([] if event is None else [event])], len(history))
    some = history[rows], interval[rows] if np.ndim(interval) else interval, trap[rows]
    arguments = {
        name: each.on_grid(*some) if value is None else each.at(*some, value[rows])
        for name, each in lookups.items()
    }
    shape = len(rows), max((each.shape[1] for each in arguments.values()), default=1)
    for name, values in arguments.items():
        own = [len(levels) for _, levels in lookups[name].rate.parameter.over]
        arguments[name] = np.broadcast_to(values, (*shape, values.shape[2])).reshape(*shape, *own)
    if EVENT in family.arguments(stage):
        arguments[EVENT] = np.broadcast_to(event[rows, None], shape)
    if stage == MOVE and INTERVAL in family.arguments(stage):
        arguments[INTERVAL] = np.full(shape, data.intervals[interval])
    table = family.chances(stage, np, shape, arguments)
    if stage == SEE and any(mask.any() for mask in masks):
        unnoticed = family.unnoticed(masks[0][rows], masks[1][rows])[:, None, None]
        unseen = (table * unnoticed).sum(axis=3)
        table = table * ~unnoticed
        table[..., family.events.index(UNSEEN_EVENT)] = unseen
    return Chances(cell, table)
