"""The simulator: all the marked animals live, move, die and are met, an interval at a time."""

from dataclasses import replace

import numpy as np

from jcrr.data.encounters import ALIVE, DEAD, UNSEEN, Encounters
from jcrr.data.rows import removed_at_marking, with_histories
from jcrr.errors import ModelError
from jcrr.formulas.values import distinct
from jcrr.model.families.family import RECOVERY_EVENT, UNSEEN_EVENT
from jcrr.model.parameters import MOVE, SEE, START
from jcrr.simulation import lifelong_values, whole_population
from jcrr.simulation.chances import Animals, chances
from jcrr.simulation.population import Population
from jcrr.simulation.truth import Truth, check_size

__all__ = ["Truth", "check_size", "live"]


def live(population: Population, rng: np.random.Generator) -> tuple[Encounters, Truth]:
    check_size(int(population.data.counts.sum()), population.data.n_occasions)
    if population.family.census is not None:
        return whole_population.live(population, population.family.census, rng)
    if not (population.lifelong or population.unrecorded):
        return _live(population, rng)
    known, rows = lifelong_values.drawn(population, rng)
    data, truth = _live(known, rng)
    names = dict.fromkeys([*(each.name for each in population.lifelong), *population.unrecorded])
    hidden = {name: np.asarray(data.static[name]) for name in names}
    static = data.static.drop(columns=[name for name in names if name not in population.unrecorded])
    static = static.assign(
        **{name: static[name].mask(lost[rows]) for name, lost in population.unrecorded.items()}
    )
    return replace(data, static=static), replace(truth, hidden={**hidden, **truth.hidden})


def _live(population: Population, rng: np.random.Generator) -> tuple[Encounters, Truth]:
    """A seed must keep giving the same data, so no random number is drawn that a family does not need."""
    data, family, process = population.data, population.family, population.process
    source = np.repeat(population.like, data.counts)
    first, released, every = data.first[source], population.released[source], np.arange(len(source))
    shape = len(source), data.n_occasions
    is_alive, is_live_event = np.array(family.alive), np.isin(family.events, family.live_events)
    is_recovery, unseen = np.array(family.events) == RECOVERY_EVENT, family.events.index(UNSEEN_EVENT)
    is_silent = np.isin(np.arange(len(is_alive)), family.silent_states)

    events, states = np.full(shape, unseen, np.int8), np.full(shape, -1, np.int8)
    values = np.full(shape, np.nan) if process is not None else None
    recorded, removed = np.zeros(shape, bool), removed_at_marking(data)[source]
    by_state = _first_values(population, source, rng)
    events[every, first], state = _first_captures(population, source, by_state[:, is_alive.argmax()], rng)
    value, sources = by_state[every, state], population.sources
    states[every, first], recorded[every, first] = state, population.first_recorded[source]
    if values is not None:
        values[every, first] = value

    now = every[:0]
    for t in range(data.n_occasions - 1):
        now = np.append(now, np.flatnonzero(released & (first == t)))
        if not len(now):
            continue
        animals = Animals(source[now], is_live_event[events[now, t]].view(np.int8), value[now])
        before = sources[state[now]]
        state[now] = _move(chances(population, MOVE, animals, t).given(state[now]), is_alive, rng)
        lives = is_alive[state[now]]
        if values is not None:
            step = population.step(animals.history[lives], t, animals.trap[lives], value[now[lives]])
            slope, shift, sd = (each[np.arange(len(each)), 0, before[lives]] for each in step)
            value[now[lives]] = slope * value[now[lives]] + shift + sd * rng.standard_normal(lives.sum())
            values[now[lives], t + 1] = value[now[lives]]
        seeing = chances(population, SEE, animals._replace(value=value[now]), t).given(state[now])
        states[now, t + 1], events[now, t + 1] = state[now], _see(seeing, unseen, lives, rng)
        caught = now[is_live_event[events[now, t + 1]]]
        recorded[caught, t + 1] = rng.random(len(caught)) < population.recording[t + 1]
        removed[caught] = rng.random(len(caught)) < population.removal[t + 1]
        now = now[~(removed[now] | is_recovery[events[now, t + 1]] | is_silent[state[now]])]

    if family.own_censoring:
        events = family.as_watched(data, events, rng)
        states[~np.logical_or.accumulate(events[:, ::-1] != unseen, axis=1)[:, ::-1]] = -1
    alive = np.append(is_alive, False)[states]
    result, history = _as_data(population, source, events, removed)
    if process is not None and values is not None:
        result = replace(result, varying={**result.varying, process.name: np.where(recorded, values, np.nan)})
    shown = np.where(alive, family.state_codes[states], -1).astype(np.int8) if family.shown_states else None
    return result, Truth(
        history,
        alive,
        shown,
        values,
        hidden={name: alive & x[states] for name, x in family.conditions.items()},
    )


def _first_values(population: Population, source: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Of a process's covariate, as [animal, state]. NaN where nothing depends on it."""
    values = np.full((len(source), len(population.family.states)), np.nan)
    if population.process is not None:
        at_start = any(each.grid for (stage, _), each in population.lookups.items() if stage == START)
        needed = np.flatnonzero((population.released | population.first_recorded | at_start)[source])
        mean, sd = population.initial(source[needed])
        values[needed] = mean + sd * rng.standard_normal((len(needed), 1))
    return values


def _first_captures(
    population: Population, source: np.ndarray, value: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each animal's first event and state. The event is that of the data, unless the family models it."""
    family, first = population.family, population.data.first[source]
    animals, options = (
        Animals(source, np.ones(len(source), np.int8), value),
        [population.first_events[source]],
    )
    if family.models_first_event:
        options = [np.full(len(source), family.events.index(event)) for event in family.live_events]
    starts = (chances(population, START, animals, first, event) for event in options)
    weights = np.hstack([each.table[each.cell, 0] for each in starts])
    if not (possible := weights.any(axis=1)).all():
        event = family.events[options[0][possible.argmin()]]
        raise ModelError(
            f"The family's `start` gives no state any weight at a first capture with the event `{event}`."
        )
    option, state = np.divmod(_draw_where_unsure(weights, rng), len(family.states))
    return np.array(options)[option, np.arange(len(source))], state


def _move(rows: np.ndarray, is_alive: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """First whether each animal lives, and then its state among the dead ones or the live ones."""
    lives = rng.random(len(rows)) < rows @ is_alive
    lives |= ~rows[:, ~is_alive].any(axis=1)
    state = np.zeros(len(rows), np.int64)
    for animals, among in ((~lives, np.flatnonzero(~is_alive)), (lives, np.flatnonzero(is_alive))):
        state[animals] = among[_draw(rows[np.ix_(animals, among)], rng) if len(among) > 1 else slice(1)]
    return state


def _see(rows: np.ndarray, unseen: int, lives: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """First whether each animal is met, and then how."""
    rows = rows * (np.arange(rows.shape[1]) != unseen)
    chance = rows.sum(axis=1)
    is_met, unsure = chance > 0, lives | ((chance > 0) & (chance < 1))
    is_met[unsure] = rng.random(unsure.sum()) < chance[unsure]
    events = np.full(len(rows), unseen)
    events[is_met] = _draw_where_unsure(rows[is_met], rng)
    return events


def _draw(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    reach = weights.cumsum(axis=1)
    return (rng.random((len(weights), 1)) * reach[:, -1:] >= reach[:, :-1]).sum(axis=1)


def _draw_where_unsure(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    chosen, unsure = weights.argmax(axis=1), np.count_nonzero(weights, axis=1) > 1
    chosen[unsure] = _draw(weights[unsure], rng)
    return chosen


def _as_data(
    population: Population, source: np.ndarray, codes: np.ndarray, removed: np.ndarray
) -> tuple[Encounters, np.ndarray]:
    """From each animal's events, as positions among the family's. Also each animal's row in the result."""
    data, family = population.data, population.family
    kinds = [
        UNSEEN if each == UNSEEN_EVENT else DEAD if each == RECOVERY_EVENT else ALIVE
        for each in family.events
    ]
    position = {family.event_of(name): at for at, name in enumerate(data.state_names)}
    history = rows = np.arange(len(source))
    if population.merged:
        history, rows = distinct([source, removed, *codes.T], len(source))
    states = np.array([position.get(event, -1) for event in family.events], np.int8)
    result = with_histories(
        replace(data, notes=("These data are simulated.", *data.notes)),
        source[rows],
        events=np.array(kinds, np.int8)[codes[rows]],
        states=None if data.states is None else states[codes[rows]],
        counts=np.bincount(history),
        removed=removed[rows],
    )
    return result, history
