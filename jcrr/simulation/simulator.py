"""The simulator: all the marked animals live, move, die and are met, an interval at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from jcrr import limits
from jcrr.data.encounters import ALIVE, DEAD, Encounters
from jcrr.data.rows import removed_at_marking, with_histories
from jcrr.errors import ModelError
from jcrr.formulas.values import distinct
from jcrr.simulation.population import Population


@dataclass(frozen=True, eq=False)
class Truth:
    """What the simulated data hide. The arrays have a row for each animal and a column for each occasion."""

    history: np.ndarray
    """Each animal's row in the data."""
    alive: np.ndarray
    """False before marking, and after death or removal."""
    states: np.ndarray | None
    """A position in the data's `state_names` while alive, else -1."""
    values: np.ndarray | None
    """The process's covariate while alive, else NaN."""
    theta: np.ndarray | None = None
    """From a fit or a posterior: the coefficients that were used."""
    effects: Mapping[str, np.ndarray] = field(default_factory=dict)
    """From a design: each rate's random effect in each interval, on the logit scale."""


def check_size(animals: int, occasions: int) -> None:
    if animals * occasions > limits.HISTORY_CELLS:
        raise ModelError(
            f"{animals:,} animals on {occasions:,} occasions are too many to simulate: the limit on their "
            f"product is {limits.HISTORY_CELLS:,}. Simulate fewer animals."
        )


def live(population: Population, rng: np.random.Generator) -> tuple[Encounters, Truth]:
    data, lookups, process = population.data, population.lookups, population.process
    check_size(int(data.counts.sum()), data.n_occasions)
    source = np.repeat(population.like, data.counts)
    first = data.first[source]
    released = population.released[source]
    every = np.arange(len(source))
    events = np.zeros((len(source), data.n_occasions), np.int8)
    events[every, first] = ALIVE
    alive, removed = events == ALIVE, removed_at_marking(data)[source]
    hidden = _first_values(population, source, rng)
    recorded = np.zeros_like(alive)
    recorded[every, first] = population.first_recorded[source]

    now = every[:0]
    for t in range(data.n_occasions - 1):
        now = np.append(now, np.flatnonzero(released & (first == t)))
        history, trap, value = source[now], events[now, t], hidden[now, t]
        lives = rng.random(len(now)) < lookups["phi"].at(history, t, trap, value)
        reported = lookups["r"].at(history[~lives], t, trap[~lives], value[~lives])
        events[now[~lives], t + 1] = DEAD * (rng.random(len(reported)) < reported)
        now, history, trap, value = now[lives], history[lives], trap[lives], value[lives]
        if "psi" in lookups:
            reach = lookups["psi"].at(history, t, trap, value).cumsum(axis=1)
            value = (rng.random((len(now), 1)) * reach[:, -1:] >= reach[:, :-1]).sum(axis=1)
        elif process is not None:
            slope, shift, sd = population.step(history, t, trap)
            value = slope * value + shift + sd * rng.standard_normal(len(now))
        alive[now, t + 1], hidden[now, t + 1] = True, value
        caught = now[rng.random(len(now)) < lookups["p"].at(history, t, trap, value)]
        events[caught, t + 1] = ALIVE
        recorded[caught, t + 1] = rng.random(len(caught)) < population.recording[t + 1]
        removed[caught] = rng.random(len(caught)) < population.removal[t + 1]
        now = now[~removed[now]]

    states = None if data.states is None else np.where(alive, hidden, -1).astype(np.int8)
    seen = None if states is None else np.where(events == ALIVE, states, -1).astype(np.int8)
    history, rows = every, every
    if population.merged:
        codes = [source, removed, *events.T, *(() if seen is None else seen.T + 1)]
        history, rows = distinct(codes, len(source))
    result = with_histories(
        replace(data, notes=("These data are simulated.", *data.notes)),
        source[rows],
        events=events[rows],
        states=None if seen is None else seen[rows],
        counts=np.bincount(history),
        removed=removed[rows],
    )
    if process is None:
        return result, Truth(history, alive, states, None)
    result = replace(result, varying={**result.varying, process.name: np.where(recorded, hidden, np.nan)})
    return result, Truth(history, alive, states, hidden)


def _first_values(population: Population, source: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """[animal, occasion]: the state or the covariate, so far only at first capture."""
    data, first = population.data, population.data.first[source]
    if population.process is None:
        states = np.zeros((len(source), data.n_occasions), np.int8)
        if data.states is not None:
            states[np.arange(len(source)), first] = np.maximum(data.states[source, first], 0)
        return states
    values = np.full((len(source), data.n_occasions), np.nan)
    needed = np.flatnonzero((population.released | population.first_recorded)[source])
    mean, sd = population.initial(source[needed])
    values[needed, first[needed]] = mean + sd * rng.standard_normal(len(needed))
    return values
