"""For each marked animal, the chances of what the next occasion brings, given its history so far.

This is the forward filter of a family. What is believed of an animal is the chance of each of its states.
With a process, that is split between its latest recorded value and the points of the grid. A living animal
whose value was not recorded is on the grid, and a dead one stays where it died.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jcrr.data.encounters import ALIVE, DEAD
from jcrr.errors import ModelError
from jcrr.formulas.values import distinct, members
from jcrr.model.families.family import RECOVERY_EVENT, UNSEEN_EVENT
from jcrr.model.parameters import MOVE, SEE, START
from jcrr.simulation import lifelong_values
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
    if population.family.census is not None:
        raise ModelError(
            "These checks follow each animal from its first capture, which a model that counts the animals "
            "does not take as given. Test its fit with `jcrr.gof(fit)`."
        )
    if not population.lifelong:
        yield from _filtered(population)
        return
    # Each copy counts by how well it has forecast the captures so far. A covariate's steps add nothing here.
    inner, copies, log_weights = lifelong_values.copied(population)
    for each in _filtered(inner):
        kinds, first, kind = np.unique(copies.owner[each.history], return_index=True, return_inverse=True)
        top = np.full(len(kinds), -np.inf)
        np.maximum.at(top, kind, log_weights[each.history])
        weights = np.exp(log_weights[each.history] - top[kind])
        chance = (
            np.column_stack([np.bincount(kind, weights * x) for x in each.chance.T])
            / np.bincount(kind, weights)[:, None]
        )
        history = np.flatnonzero(np.isin(copies.kind, kinds))
        own = np.searchsorted(kinds, copies.kind[history])
        yield Forecast(
            each.interval, history, each.release[first[own]], chance[own], each.happened[first[own]]
        )
        came = np.where(
            each.happened.any(axis=1), (each.chance * each.happened).sum(axis=1), 1 - each.chance.sum(axis=1)
        )
        log_weights[each.history] += np.log(np.maximum(came, TINY))


def _filtered(population: Population) -> Iterator[Forecast]:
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
        moving, sources = _both(population, MOVE, animals, t, belief), population.sources[active]
        moved = [
            _times(Belief(*(part[own] for part in belief)), moving, active[own], len(family.states))
            for own in members(sources)
        ]
        arrived = moved[0] if process is None else _stepped(population, animals, t, moved)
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
                [each.where(recorded) for each in moved],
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
            weights = start.table[start.cell][..., active].transpose(2, 0, 1)
            if population.process is not None and population.process.initial is not None:
                mean, sd = (each[:, active].T for each in population.initial(animals.history))
                known = value[own]
                weights = weights * (
                    _alike(known, mean, sd) if chosen is is_known else _normal(population, mean, sd)
                )
            part[:, chosen] = weights
    return Belief(*(part / np.maximum(belief.total().sum(axis=0), TINY)[:, None] for part in belief))


def _stepped(population: Population, animals: Animals, interval: int, moved: list[Belief]) -> Belief:
    """The living take the process's step, which brings them all onto the grid. `moved` is by their source."""
    assert population.process is not None and animals.value is not None
    alive, at = np.flatnonzero(population.family.alive), (animals.history, interval, animals.trap)
    arrived = Belief(*(sum(parts[1:], parts[0].copy()) for parts in zip(*moved, strict=True)))
    arrived.at_value[alive], arrived.on_grid[alive] = 0.0, 0.0
    cells = [population.lookups[MOVE, name].cell(*at) for name in population.process.parameters()]
    for source, (at_value, on_grid) in enumerate(moved):
        hidden = np.flatnonzero(on_grid[alive].any(axis=(0, 2)))
        kind, first = distinct([each[hidden] for each in cells], len(hidden))
        steps = population.step(animals.history[hidden[first]], interval, animals.trap[hidden[first]], None)
        for alike, slope, shift, sd in zip(
            members(kind), *(each[..., source] for each in steps), strict=False
        ):
            rows = np.ix_(alive, hidden[alike])
            arrived.on_grid[rows] += on_grid[rows] @ _normal(population, slope * population.grid + shift, sd)
        known = np.flatnonzero(at_value[alive].any(axis=(0, 2)))
        steps = population.step(animals.history[known], interval, animals.trap[known], animals.value[known])
        slope, shift, sd = (each[:, 0, source] for each in steps)
        rows = np.ix_(alive, known)
        arrived.on_grid[rows] += at_value[rows] * _normal(
            population, slope * animals.value[known] + shift, sd
        )
    return arrived


def _at_recorded(
    population: Population,
    animals: Animals,
    interval: int,
    moved: list[Belief],
    value: np.ndarray,
    happened: np.ndarray,
) -> np.ndarray:
    """[state, animal]: the belief once the covariate is known again."""
    alive = np.array(population.family.alive)[:, None]
    if alive.sum() == 1:
        return np.tile(alive, len(value))
    assert population.grid is not None and animals.value is not None
    before = np.stack([np.concatenate(each, axis=2) for each in moved], axis=3) * alive[..., None, None]
    means, sds = [], []
    for own, start in (
        (np.nan_to_num(animals.value), np.nan_to_num(animals.value)[:, None]),
        (None, population.grid[None]),
    ):
        slope, shift, sd = population.step(animals.history, interval, animals.trap, own)
        means.append(slope * start[..., None] + shift)
        sds.append(np.broadcast_to(sd, means[-1].shape))
    mean, sd = np.hstack(means), np.hstack(sds)
    logs = np.where(before.any(axis=0), -(((value[:, None, None] - mean) / sd) ** 2) / 2 - np.log(sd), -1e300)
    arrived = (before * np.exp(logs - logs.max(axis=(1, 2), keepdims=True))).sum(axis=(2, 3))
    seeing = chances(population, SEE, animals._replace(value=value), interval)
    weights = arrived * np.einsum("ase,ae->sa", seeing.table[seeing.cell, 0], happened)
    return weights / np.maximum(weights.sum(axis=0), TINY)


def _normal(population: Population, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """[..., point]. The weights add up to 1, so that no animal dies by leaving the grid."""
    squares = ((population.grid - mean[..., None]) / sd[..., None]) ** 2
    density = np.exp((squares.min(axis=-1, keepdims=True) - squares) / 2)
    return density / density.sum(axis=-1, keepdims=True)


def _alike(value: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """[state, animal, 1]: the density of a recorded value in each state, up to a factor for each animal."""
    logs = -(((value - mean) / sd) ** 2) / 2 - np.log(sd)
    return np.exp(logs - logs.max(axis=0))[..., None]
