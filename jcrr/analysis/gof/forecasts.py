"""For each marked animal, the chances of what the next occasion brings, given its history so far.

This is the forward filter of a family. What is believed of an animal is the chance of each of its states.
With a process, that is split between its latest recorded value and the points of the grid. A living animal
whose value was not recorded is on the grid, and a dead one stays where it died.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcrr.data.encounters import ALIVE, DEAD
from jcrr.formulas.values import distinct, members
from jcrr.model.families.family import RECOVERY_EVENT, UNSEEN_EVENT
from jcrr.model.parameters import MOVE, SEE, START
from jcrr.simulation.chances import Animals, Chances, chances
from jcrr.simulation.population import Population

TINY = 1e-300
FEW_CELLS = 64  # up to this many, the animals of a cell are worked on together


class Forecast(NamedTuple):
    """One interval. The outcomes are each of the family's live events, and then a recovery."""

    interval: int
    history: np.ndarray
    release: np.ndarray
    """The occasion of its latest capture."""
    chance: np.ndarray
    """[history, outcome]."""
    happened: np.ndarray
    """bool [history, outcome]."""


class Belief(NamedTuple):
    """The chances of the states that are not silent, or of all of them, as [state, animal, slot]."""

    at_value: np.ndarray
    """In one slot: at the latest recorded value, or at none."""
    on_grid: np.ndarray
    """Without a process it has no slots."""

    def where(self, chosen: np.ndarray) -> "Belief":
        return Belief(self.at_value[:, chosen], self.on_grid[:, chosen])

    def total(self) -> np.ndarray:
        return self.at_value.sum(axis=2) + self.on_grid.sum(axis=2)


def forecasts(population: Population) -> Iterator[Forecast]:
    data, family, process = population.data, population.family, population.process
    codes = family.event_codes(data)
    outcomes = np.array(family.events)[:, None] == np.array([*family.live_events, RECOVERY_EVENT])
    # The last row is for a capture that does not tell its event.
    agrees = np.vstack([np.eye(len(outcomes), dtype=bool), np.isin(family.events, family.live_events)])
    active = np.setdiff1d(np.arange(len(family.states)), family.silent_states)
    values = np.full(data.events.shape, np.nan) if process is None else data.varying[process.name]
    values = np.where(data.events == ALIVE, values, np.nan)
    latest, release = values[np.arange(len(values)), data.first], data.first.copy()
    now, belief = np.zeros(0, int), _at_marking(population, np.zeros(0, int), latest, active)

    for t in range(data.n_occasions - 1):
        new = np.flatnonzero(population.released & (data.first == t))
        if not len(now := np.append(now, new)):
            continue
        belief = Belief(
            *map(np.hstack, zip(belief, _at_marking(population, new, latest, active), strict=True))
        )
        animals = Animals(population.like[now], (data.events[now, t] == ALIVE).view(np.int8), latest[now])
        moved = _times(belief, _both(population, MOVE, animals, t, belief), active, len(family.states))
        arrived = moved if process is None else _stepped(population, animals, t, moved)
        seeing = _both(population, SEE, animals, t, arrived)
        chance = _times(arrived, seeing, np.arange(len(family.states)), len(outcomes)).total().T
        # The animals that were left behind in silent states are unseen too.
        chance[:, family.events.index(UNSEEN_EVENT)] += 1 - chance.sum(axis=1)
        happened = agrees[codes[now, t + 1]]
        told = codes[now, t + 1] >= 0  # the others count neither for nor against any outcome
        yield Forecast(
            t, now[told], release[now[told]], (chance @ outcomes)[told], (happened @ outcomes)[told]
        )

        belief = Belief(
            *(_seen(part, *each, happened, active) for part, each in zip(arrived, seeing, strict=True))
        )
        total = np.maximum((chance * happened).sum(axis=1), 1e-15 * (data.events[now, t + 1] != ALIVE) + TINY)
        belief = Belief(*(part / total[:, None] for part in belief))
        if (recorded := ~np.isnan(values[now, t + 1])).any():
            latest[now[recorded]] = values[now[recorded], t + 1]
            found = _at_recorded(
                population,
                animals.where(recorded),
                t,
                moved.where(recorded),
                latest[now[recorded]],
                happened[recorded],
            )
            belief.at_value[:, recorded, 0], belief.on_grid[:, recorded] = found[active], 0.0
        release[now[data.events[now, t + 1] == ALIVE]] = t + 1
        stays = (data.events[now, t + 1] != DEAD) & ~(data.removed[now] & (data.last[now] == t + 1))
        now, belief = now[stays], belief.where(stays)


Parts = list[tuple[np.ndarray, Chances | None]]
"""For each part of a belief, the animals that have any chance there, and their matrices."""


def _both(population: Population, stage: str, animals: Animals, interval: int, belief: Belief) -> Parts:
    found: Parts = []
    for part, own in zip(belief, (animals, animals._replace(value=None)), strict=True):
        rows = np.flatnonzero(part.any(axis=(0, 2)))
        found.append((rows, chances(population, stage, own.where(rows), interval) if len(rows) else None))
    return found


def _times(belief: Belief, parts: Parts, states: np.ndarray, columns: int) -> Belief:
    """Each animal's chances of these states times its matrices."""
    products = [np.zeros((columns, *part.shape[1:])) for part in belief]
    for product, part, (rows, matrices) in zip(products, belief, parts, strict=True):
        if matrices is None:
            continue
        table = matrices.table[:, :, states]
        if len(table) > FEW_CELLS:
            product[:, rows] = np.einsum("sag,agst->tag", part[:, rows], table[matrices.cell])
            continue
        for matrix, alike in zip(table, members(matrices.cell), strict=True):
            product[:, rows[alike]] = np.einsum(
                "sag,stg->tag", part[:, rows[alike]], matrix.transpose(1, 2, 0)
            )
    return Belief(*products)


def _seen(
    part: np.ndarray, rows: np.ndarray, seeing: Chances | None, happened: np.ndarray, active: np.ndarray
) -> np.ndarray:
    """The part of a belief that agrees with what happened."""
    kept = part[active]
    if seeing is not None:
        index, first = distinct([seeing.cell, *happened[rows].T], len(rows))
        table = np.einsum(
            "agse,ae->sag", seeing.table[seeing.cell[first]][:, :, active], happened[rows[first]]
        )
        kept[:, rows] *= table[:, index]
    return kept


def _at_marking(population: Population, new: np.ndarray, value: np.ndarray, active: np.ndarray) -> Belief:
    points = 0 if population.grid is None else len(population.grid)
    belief = Belief(np.zeros((len(active), len(new), 1)), np.zeros((len(active), len(new), points)))
    is_known = population.first_recorded[new]
    for part, chosen in zip(belief, (is_known, ~is_known), strict=True):
        if len(own := new[chosen]):
            animals = Animals(
                population.like[own], np.ones(len(own), np.int8), value[own] if chosen is is_known else None
            )
            start = chances(
                population, START, animals, population.data.first[own], population.first_events[own]
            )
            density = 1.0 if chosen is is_known else _normal(population, *population.initial(own))
            part[:, chosen] = start.table[start.cell][..., active].transpose(2, 0, 1) * density
    return Belief(*(part / np.maximum(belief.total().sum(axis=0), TINY)[:, None] for part in belief))


def _stepped(population: Population, animals: Animals, interval: int, moved: Belief) -> Belief:
    """The living take the process's step, which brings them all onto the grid."""
    slope, shift, sd = population.step(animals.history, interval, animals.trap)
    alive = np.flatnonzero(population.family.alive)
    at_value, on_grid = moved.at_value.copy(), moved.on_grid.copy()
    hidden = np.flatnonzero(on_grid[alive].any(axis=(0, 2)))
    kind, first = distinct([pd.factorize(each[hidden])[0] for each in (slope, shift, sd)], len(hidden))
    for alike, one in zip(members(kind), hidden[first], strict=False):
        rows = np.ix_(alive, hidden[alike])
        on_grid[rows] = on_grid[rows] @ _normal(
            population, slope[one] * population.grid + shift[one], sd[one, None]
        )
    known = np.flatnonzero(at_value[alive].any(axis=(0, 2)))
    rows = np.ix_(alive, known)
    on_grid[rows] += at_value[rows] * _normal(population, (slope * animals.value + shift)[known], sd[known])
    at_value[alive] = 0.0
    return Belief(at_value, on_grid)


def _at_recorded(
    population: Population,
    animals: Animals,
    interval: int,
    moved: Belief,
    value: np.ndarray,
    happened: np.ndarray,
) -> np.ndarray:
    """[state, animal]: the belief once the covariate is known again."""
    alive = np.array(population.family.alive)[:, None]
    if alive.sum() == 1:
        return np.tile(alive, len(value))
    assert population.grid is not None and animals.value is not None
    slope, shift, sd = (each[:, None] for each in population.step(animals.history, interval, animals.trap))
    before = np.concatenate(moved, axis=2) * alive[..., None]
    starts = np.column_stack([animals.value, np.broadcast_to(population.grid, moved.on_grid.shape[1:])])
    squares = np.where(before.any(axis=0), ((value[:, None] - slope * starts - shift) / sd) ** 2, 1e300)
    arrived = (before * np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)).sum(axis=2)
    seeing = chances(population, SEE, animals._replace(value=value), interval)
    weights = arrived * np.einsum("ase,ae->sa", seeing.table[seeing.cell, 0], happened)
    return weights / np.maximum(weights.sum(axis=0), TINY)


def _normal(population: Population, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """[row, point]. The weights add up to 1, so that no animal dies by leaving the grid."""
    squares = ((population.grid - mean[:, None]) / sd[:, None]) ** 2
    density = np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
    return density / density.sum(axis=1, keepdims=True)
