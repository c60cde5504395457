"""For each marked animal, the chances of what the next occasion brings, given its history so far."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcrr.data.encounters import ALIVE, DEAD
from jcrr.formulas.values import distinct, members
from jcrr.simulation.population import Population

TINY = 1e-300


class Forecast(NamedTuple):
    """One interval. The outcomes are a recapture in each state, and then a recovery."""

    interval: int
    history: np.ndarray
    release: np.ndarray
    """The occasion of its latest capture."""
    chance: np.ndarray
    """[history, outcome]."""
    happened: np.ndarray
    """bool [history, outcome]."""


def forecasts(population: Population) -> Iterator[Forecast]:
    """A forward filter. `alive` is the chance of being alive in each state, or in each slot of a process:
    slot 0 holds a recorded value, and the others the grid.
    """
    data, lookups, process = population.data, population.lookups, population.process
    values = None if process is None else data.varying[process.name]
    width = max(len(data.state_names), 1) if population.grid is None else 1 + len(population.grid)
    now = np.zeros(0, int)
    release = np.zeros(0, int)
    alive = np.zeros((0, width))

    def rate(name: str) -> np.ndarray:
        lookup = lookups[name]
        rates = lookup.over(like, t, trap)
        if values is None or not lookup.uses_hidden:
            return rates
        own, known = np.zeros(len(now)), (alive[:, 0] > 0) & (name != "p")
        own[known] = lookup.at(like[known], t, trap[known], values[now[known], t])
        return np.column_stack([own, rates])

    for t in range(data.n_occasions - 1):
        new = np.flatnonzero(population.released & (data.first == t))
        now, release = np.append(now, new), np.append(release, data.first[new])
        alive = np.vstack([alive, _at_marking(population, new, t, width)])
        like = population.like[now]
        trap = data.events[now, t]
        event = data.events[now, t + 1]
        phi = rate("phi")
        recovered = (alive * (1 - phi) * rate("r")).sum(axis=1)
        arrived = _move(population, now, t, alive * phi)
        seen = arrived * rate("p")
        met = (event == ALIVE)[:, None]
        if "psi" in lookups:
            assert data.states is not None
            chance = seen
            happened = data.states[now, t + 1, None] == np.arange(width)
        else:
            chance, happened = seen.sum(axis=1, keepdims=True), met
        chance = np.column_stack([chance, recovered])
        yield Forecast(t, now, release, chance, np.column_stack([happened, event == DEAD]))

        missed = (arrived - seen) / np.maximum(1 - chance.sum(axis=1, keepdims=True), 1e-15)
        alive = np.where(met, happened, missed)
        if values is not None:
            blank = np.isnan(values[now, t + 1, None])
            unrecorded = seen / np.maximum(chance[:, :1], TINY)
            alive = np.where(met, np.where(blank, unrecorded, np.arange(width) == 0), missed)
        stays = (event != DEAD) & ~(data.removed[now] & (data.last[now] == t + 1))
        now = now[stays]
        release = np.where(event == ALIVE, t + 1, release)[stays]
        alive = alive[stays]


def _at_marking(population: Population, new: np.ndarray, occasion: int, width: int) -> np.ndarray:
    data, slots = population.data, np.arange(width)
    if population.process is None:
        return 1.0 * (
            slots == (0 * new if data.states is None else np.maximum(data.states[new, occasion], 0))[:, None]
        )
    alive = np.tile(1.0 * (slots == 0), (len(new), 1))
    if (unknown := ~population.first_recorded[new]).any():
        alive[unknown] = _on_grid(population, *population.initial(new[unknown]))
    return alive


def _move(population: Population, now: np.ndarray, interval: int, survivors: np.ndarray) -> np.ndarray:
    data, width = population.data, survivors.shape[1]
    like, trap = population.like[now], data.events[now, interval]
    if "psi" in population.lookups:
        moves = population.lookups["psi"].over(like, interval, trap).reshape(-1, width, width)
        return np.einsum("hs,hst->ht", survivors, moves)
    if population.process is None:
        return survivors
    slope, shift, sd = population.step(like, interval, trap)
    start = np.nan_to_num(data.varying[population.process.name][now, interval])
    arrived = survivors[:, :1] * _on_grid(population, slope * start + shift, sd)
    hidden = np.flatnonzero(survivors[:, 0] == 0)
    kind, first = distinct([pd.factorize(each[hidden])[0] for each in (slope, shift, sd)], len(hidden))
    alike = [hidden[own] for own in members(kind)]
    for rows, one in zip(alike, hidden[first], strict=False):
        moves = _on_grid(population, slope[one] * population.grid + shift[one], sd[one, None])
        arrived[rows] = survivors[rows, 1:] @ moves
    return arrived


def _on_grid(population: Population, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """[row, slot]: normal distributions. They add up to 1, so that no animal dies by leaving the grid."""
    squares = ((population.grid - mean[:, None]) / sd[:, None]) ** 2
    density = np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
    return np.pad(density / density.sum(axis=1, keepdims=True), ((0, 0), (1, 0)))
