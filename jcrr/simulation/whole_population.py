"""The simulator of a census: all the animals arrive, live and are met. Those seen are the data."""

from dataclasses import replace
from typing import Any

import numpy as np

from jcrr.data.encounters import ALIVE, Encounters
from jcrr.data.rows import with_histories
from jcrr.errors import ModelError
from jcrr.formulas.steps import ARRIVAL, CAUGHT, Steps, Variables
from jcrr.formulas.values import distinct
from jcrr.model.families.census import Census
from jcrr.model.parameters import ARRIVE, MOVE, SEE
from jcrr.model.predictor import own_values, width_of
from jcrr.simulation import lifelong_values
from jcrr.simulation.population import Population
from jcrr.simulation.truth import Truth, check_size


def live(population: Population, census: Census, rng: np.random.Generator) -> tuple[Encounters, Truth]:
    counts = population.data.counts
    if population.stands_for is not None:
        # One random number rounds them all, so that the total is all but fixed.
        reach = np.cumsum(counts * population.stands_for)
        check_size(int(min(reach[-1], 1e18)), population.data.n_occasions)
        counts = np.diff(np.floor(reach + rng.random()), prepend=0).astype(np.int64)
    everyone, source = lifelong_values.drawn(
        replace(population, data=replace(population.data, counts=counts)), rng
    )
    sessions = census.sessions(everyone.data)
    arrival = _arrivals(everyone, census, rng) if census.is_whole else sessions.of[everyone.data.first]
    events, states, removed = _lives(everyone, census, arrival, rng)

    caught = np.logical_or.reduceat(events, sessions.opening, axis=1)
    is_seen = caught.any(axis=1) if census.is_whole else caught[np.arange(len(arrival)), arrival]
    if not is_seen.any():
        raise ModelError("No simulated animal was ever caught. Raise `p`, or the size of the population.")
    data, history = _as_data(population, everyone.data, source, events, removed, np.flatnonzero(is_seen))
    family, kept = population.family, is_seen | census.is_whole
    alive = np.append(family.alive, False)[states]
    conditions = {name: alive & holds[states] for name, holds in family.conditions.items()}
    names = dict.fromkeys([*(each.name for each in population.lifelong), *population.unrecorded])
    hidden = {name: np.asarray(everyone.data.static[name]) for name in names} | conditions
    present = alive & ~np.any([np.zeros_like(alive), *conditions.values()], axis=0)
    numbers = {
        "total": np.array(len(arrival)),
        "present": present[:, sessions.opening].sum(axis=0),
        "entries": np.bincount(arrival, minlength=len(sessions))[1:],
    }
    hidden = {name: values[kept] for name, values in hidden.items()}
    return data, Truth(
        history[kept], alive[kept], None, None, hidden=hidden, numbers=numbers if census.is_whole else {}
    )


def _arrivals(population: Population, census: Census, rng: np.random.Generator) -> np.ndarray:
    """The session at which each animal is first there."""
    every, sessions = np.arange(len(population.data.counts)), census.sessions(population.data)
    if (way := census.arrival) is None:
        return 0 * every
    rates, survival = np.zeros((2, len(every), len(sessions) - 1))
    for gap, interval in enumerate(sessions.closing[:-1]):
        steps = Steps(population.variables, every, np.full(len(every), interval))
        rates[:, gap] = _arguments(population, ARRIVE, steps)[way.parameter.name]
        if way.follows_survival:
            survival[:, gap] = _chances(population, MOVE, steps, 0 * every) @ np.array(
                population.family.alive
            )
    return _draw(way.shares(np, rates, survival, sessions.intervals), rng)


def _lives(
    population: Population, census: Census, arrival: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The captures and the states as [animal, occasion], with -1 for none; and which animals were removed."""
    data, family, sessions = population.data, population.family, census.sessions(population.data)
    static = data.static.assign(**{ARRIVAL: sessions.opening[arrival].astype(float)})
    variables = Variables(replace(data, static=static))
    events, states = np.zeros(data.events.shape, bool), np.full(data.events.shape, -1, np.int8)
    state, removed, now = np.zeros(len(arrival), int), np.zeros(len(arrival), bool), arrival[:0]
    is_alive, is_capture = np.array(family.alive), np.isin(family.events, family.live_events)
    for occasion, session in enumerate(sessions.of):
        opening = sessions.opening[session]
        if occasion == opening:
            if len(now):
                steps = Steps(variables, now, np.full(len(now), occasion - 1))
                state[now] = _draw(_chances(population, MOVE, steps, state[now]), rng)
            now = np.append(now[is_alive[state[now]]], np.flatnonzero(arrival == session))
        states[now, occasion] = state[now]
        if not len(sought := now[~data.unsampled[now, occasion]]):
            continue
        steps = Steps(variables, sought, np.full(len(sought), occasion - 1), at_end=True)
        before = events[sought, opening:occasion].any(axis=1) if CAUGHT in census.variables else None
        chance = _chances(population, SEE, steps, state[sought], before) @ is_capture
        met = sought[rng.random(len(sought)) < chance]
        events[met, occasion], removed[met] = True, rng.random(len(met)) < population.removal[occasion]
        now = now[~removed[now]]
    return events, states, removed


def _chances(
    population: Population, stage: str, steps: Steps, state: np.ndarray, caught: Any = None
) -> np.ndarray:
    """Each animal's row of `move` or `see`."""
    table = population.family.chances(stage, np, (len(steps),), _arguments(population, stage, steps, caught))
    return np.asarray(table[np.arange(len(steps)), state])


def _arguments(population: Population, stage: str, steps: Steps, caught: Any = None) -> dict[str, np.ndarray]:
    """For steps at one time, with each rate worked out once for all the animals that share it."""
    arguments = {}
    for name in population.family.arguments(stage):
        rate = population.rates[name]
        own, drawn = own_values(rate.parameter), {} if caught is None else {CAUGHT: caught}
        known = [each for each in rate.variables if each not in (*own, *drawn)]
        cell, rows = steps.distinct(known, *drawn.values())
        steps[rows].require(name, known)
        frame = steps[rows].frame([*known, *own], own)
        frame |= {each: values[rows].repeat(width_of(own)).astype(float) for each, values in drawn.items()}
        shape = [len(levels) for _, levels in rate.parameter.over]
        values = rate.at(frame, len(rows) * width_of(own)).reshape(len(rows), *shape)
        length = population.data.intervals[steps.interval[0]] if rate.parameter.compounds else 1
        arguments[name] = (values**length)[cell]
    return arguments


def _draw(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    reach = weights.cumsum(axis=1)
    return (rng.random((len(weights), 1)) * reach[:, -1:] >= reach[:, :-1]).sum(axis=1)


def _as_data(
    population: Population,
    everyone: Encounters,
    source: np.ndarray,
    events: np.ndarray,
    removed: np.ndarray,
    seen: np.ndarray,
) -> tuple[Encounters, np.ndarray]:
    """Also each animal's row in the result, or -1 if it was never seen."""
    row = rows = np.arange(len(seen))
    if population.merged and not population.unrecorded:
        row, rows = distinct([population.like[source[seen]], removed[seen], *events[seen].T], len(seen))
    history, animals = np.full(len(source), -1), seen[rows]
    history[seen] = row
    static = everyone.static[list(population.data.static)].assign(
        **{name: everyone.static[name].mask(lost[source]) for name, lost in population.unrecorded.items()}
    )
    notes = ("These data are simulated.", *everyone.notes)
    result = with_histories(
        replace(everyone, static=static, ids=None, notes=notes),
        animals,
        events=ALIVE * events[animals].view(np.int8),
        states=None if everyone.states is None else events[animals].view(np.int8) - 1,
        counts=np.bincount(row),
        removed=removed[animals],
    )
    return result, history
