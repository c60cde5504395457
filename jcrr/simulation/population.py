"""The marked animals and the rates that govern them: what a fit and a design are both reduced to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from jcrr.data.encounters import ALIVE, Encounters
from jcrr.data.rows import is_array, released, removed_at_marking
from jcrr.formulas.steps import Variables
from jcrr.formulas.values import distinct
from jcrr.model.census.ghosts import as_ghosts
from jcrr.model.families.family import ONLY_EVENT, UNKNOWN_EVENT, BoundFamily
from jcrr.model.links import LINKS
from jcrr.model.model import Model
from jcrr.model.parameters import MOVE, STAGES, START
from jcrr.model.predictor import Hidden, own_values, width_of
from jcrr.model.processes.lifelong import Lifelong
from jcrr.model.processes.process import Process
from jcrr.model.tallies import tallies_of
from jcrr.simulation.lookup import Lookup
from jcrr.simulation.rates import Rate, as_rate, rates_of


@dataclass(frozen=True)
class Population:
    data: Encounters
    """Of each history, only the first capture and the covariates count."""
    family: BoundFamily
    rates: Mapping[str, Rate]
    process: Process | None
    grid: np.ndarray | None
    removal: np.ndarray
    """[occasion]: the chance that a recaptured animal is not released."""
    recording: np.ndarray
    """[occasion]: the chance that the process's covariate is recorded at a recapture."""
    first_recorded: np.ndarray
    """bool [history]: it is recorded at the first capture."""
    merged: bool = False
    """Animals that cannot be told apart share a row of the simulated data."""
    lifelong: tuple[Lifelong, ...] = ()
    """The values that each animal is yet to be given."""
    nodes: int | None = None
    unrecorded: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For a trait, bool [history]: the data will lack it."""
    stands_for: np.ndarray | None = None
    """[history]: in a census, the animals, seen or not, for each one that has this history."""

    @cached_property
    def variables(self) -> Variables:
        return Variables(self.data)

    @cached_property
    def released(self) -> np.ndarray:
        return released(self.data)

    @cached_property
    def like(self) -> np.ndarray:
        """For each history, the first that was marked in the same way and has the same covariates."""
        data, every = self.data, np.arange(len(self.data.counts))
        if not self.merged:
            return every
        columns = [data.first, data.ages, *(column for _, column in data.static.items())]
        columns += [] if data.states is None else [data.states[every, data.first]]
        columns += [removed_at_marking(data)]
        for cells in (data.unsampled, data.unsearched, *data.varying.values()):
            columns += list(cells.T) if cells.strides[0] else []
        kind, rows = distinct([pd.factorize(column)[0] + 1 for column in columns], len(every))
        return rows[kind]

    @cached_property
    def first_events(self) -> np.ndarray:
        """For each history, a position in the family's `events`."""
        data, family = self.data, self.family
        events = family.event_codes(data)[np.arange(len(data.first)), data.first]
        return np.where(events < 0, family.events.index(family.live_events[0]), events)

    @cached_property
    def lookups(self) -> dict[tuple[str, str], Lookup]:
        """By stage and name: each parameter, and each variable that a function of the family takes."""
        rates = [(stage, rate) for rate in self.rates.values() for stage in rate.parameter.stages]
        rates += [
            (stage, as_rate(name, stage, self.family))
            for stage in STAGES
            for name in self.family.variables(stage)
        ]
        marked, released, lookups = np.unique(self.like), np.unique(self.like[self.released]), {}
        for stage, rate in rates:
            grid: Hidden = {}
            if self.process is not None and self.process.name in rate.variables:
                grid = {self.process.name: self.grid}
            histories, own = (
                marked if stage == START else released,
                own_values(rate.parameter),
            )
            lookups[stage, rate.name] = Lookup(rate, stage, self.variables, histories, grid, own)
        return lookups

    def step(
        self, history: np.ndarray, interval: int, trap: np.ndarray, value: np.ndarray | None
    ) -> list[np.ndarray]:
        """The slope, shift and SD of the covariate's next value, as [animal, slot, source].

        Without `value`, the slots are the grid if the step depends on where it starts. `source` runs over
        the states from which the steps differ.
        """
        assert self.process is not None
        linear = []
        for name, parameter in self.process.parameters().items():
            lookup, at = self.lookups[MOVE, name], (history, interval, trap)
            linear.append(
                LINKS[parameter.link].forward(lookup.on_grid(*at) if value is None else lookup.at(*at, value))
            )
        intervals = self.data.intervals
        length = None if (intervals == 1).all() else intervals[interval]
        slope, shift, log_sd = self.process.step(np, length, *np.broadcast_arrays(*linear))
        return list(np.broadcast_arrays(slope, shift, np.exp(log_sd)))

    @property
    def sources(self) -> np.ndarray:
        """For each state, its place along the last axis of `step`."""
        names = self.process.parameters() if self.process else ()
        return self.family.position_of_states(
            max((width_of(self.lookups[MOVE, x].own) for x in names), default=1)
        )

    def initial(self, history: np.ndarray) -> list[np.ndarray]:
        """The covariate's mean and SD at first capture, as [animal, state]. A given value has SD 0."""
        assert self.process is not None
        first = self.data.first[history]
        parts = [self.data.varying[self.process.name][history, first, None], np.zeros((len(history), 1))]
        if names := self.process.initial_parameters():
            parts = [
                self.lookups[START, name].on_grid(history, first, np.ones_like(first))[:, 0] for name in names
            ]
        return [part[:, self.family.position_of_states(part.shape[1])] for part in parts]

    def of_rows(self, data: Encounters, rows: np.ndarray) -> "Population":
        """For data that repeat these rows, and whose animals have their lifelong values."""
        return replace(
            self,
            data=data,
            first_recorded=self.first_recorded[rows],
            merged=False,
            lifelong=(),
            unrecorded={},
        )


def population_of(model: Model, theta: np.ndarray, data: Encounters | None = None) -> Population:
    """The animals of the model's own data, or of other data with the same occasions and variables."""
    if (trinomial := model.specification.trinomial) is not None:
        raise trinomial.refusal("simulate animals, or forecast their captures")
    data = model.data if data is None else data
    process = model.specification.process
    occasions = np.arange(data.n_occasions)
    every = np.arange(len(data.counts))
    recaptured = (data.events == ALIVE) & (
        (occasions > data.first[:, None]) | (model.family.census is not None)
    )
    recorded = np.ones_like(recaptured) if process is None else ~np.isnan(data.varying[process.name])

    def share(marked: np.ndarray, otherwise: float) -> np.ndarray:
        part = data.counts @ (recaptured & marked)
        whole = data.counts @ recaptured
        pooled = part.sum() / whole.sum() if whole.any() else otherwise
        return np.where(whole > 0, part / np.maximum(whole, 1), pooled)

    # Each row of an m-array is one release, which ends at the next recapture.
    removal = share(data.removed[:, None] & (occasions == data.last[:, None]), data.layout == "marray")
    population = Population(
        data=with_every_event(_carried_forward(data, model), model.family),
        family=model.family,
        rates=rates_of(model, theta),
        process=process,
        grid=model.grid,
        removal=0 * removal if model.family.own_censoring else removal,
        recording=share(recorded, 1.0),
        first_recorded=recorded[every, data.first],
        merged=process is None and (is_array(data) or data.counts.max() > 1),
        lifelong=model.lifelong,
        nodes=model.nodes,
        unrecorded={x.name: data.static[x.name].isna().to_numpy() for x in model.lifelong if x.is_recorded},
    )
    if (census := model.family.census) is None:
        return population
    tallies = tallies_of(model if data is model.data else model.remade(data=data))
    seen = np.maximum(tallies.at(model.unscaling @ theta).seen, 1e-100)[tallies.ghost]
    return replace(population, data=as_ghosts(population.data, census), stands_for=1 / seen)


def with_every_event(data: Encounters, family: BoundFamily) -> Encounters:
    """A simulated animal may be seen in a way in which no real one was."""
    names = data.state_names or (ONLY_EVENT,)
    if not (
        others := [
            event
            for event in family.live_events
            if event not in (UNKNOWN_EVENT, *map(family.event_of, names))
        ]
    ):
        return data
    states = np.where(data.events == ALIVE, 0, -1).astype(np.int8) if data.states is None else data.states
    return replace(data, states=states, state_names=(*names, *others), coding="states")


def _carried_forward(data: Encounters, model: Model) -> Encounters:
    """A simulated animal may outlive the real one, and so the record of a covariate that has no process."""
    process = model.specification.process
    varying = dict(data.varying)
    notes = []
    for name in sorted(model.used_variables & set(varying) - {process and process.name}):
        if not model.variables.is_individual(name):
            continue
        missing = pd.isna(varying[name])
        latest = np.maximum.accumulate(np.where(missing, 0, np.arange(data.n_occasions)), axis=1)
        varying[name] = np.take_along_axis(varying[name], latest, axis=1)
        if (missing & ~pd.isna(varying[name])).any():
            notes.append(f"Where `{name}` was not recorded, an animal keeps its latest value.")
    return replace(data, varying=varying, notes=tuple(notes))
