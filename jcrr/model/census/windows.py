"""The occasions and the intervals over which a census follows each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jcrr.data.encounters import Encounters
from jcrr.data.sessions import Sessions
from jcrr.formulas.steps import ARRIVAL, GHOST, Steps, Variables
from jcrr.formulas.values import members
from jcrr.model.families.census import Census
from jcrr.model.follow_up import FollowUp, Needs
from jcrr.model.parameters import ARRIVE, SEE, START, Parameter

MOST_CELLS = 1_000_000  # rows times occasions in one chunk


@dataclass(frozen=True, kw_only=True)
class Windows(FollowUp):
    """Its steps are found for each stage, since the occasions outnumber the intervals between sessions."""

    census: Census

    @property
    def data(self) -> Encounters:
        return self.steps.variables.data

    @cached_property
    def sessions(self) -> Sessions:
        return self.census.sessions(self.data)

    @property
    def is_ghost(self) -> np.ndarray:
        return self.data.static[GHOST].to_numpy()[self.histories] > 0

    @property
    def first(self) -> np.ndarray:
        """The session of each row's first capture."""
        return self.sessions.of[self.data.first[self.histories]]

    @property
    def arrives(self) -> tuple[np.ndarray, np.ndarray]:
        """The earliest session at which each row can have arrived, and the latest."""
        if ARRIVAL in self.data.static:
            known = self.sessions.of[self.data.static[ARRIVAL].to_numpy(int)[self.histories]]
            return known, known
        return self.first * (not self.census.is_whole), self.first

    @property
    def firsts(self) -> Steps:
        return replace(self.steps, history=self.histories, interval=self.sessions.closing[self.first])

    def at(self, stage: str) -> tuple[Steps, np.ndarray]:
        steps = self.firsts if stage == START else self._between(stage)
        return steps, np.ones(len(steps), bool)

    def needs(self, parameter: Parameter, stage: str) -> Needs:
        steps, everywhere = self.at(stage)
        return Needs(steps, everywhere, parameter.is_active(steps, stage), everywhere)

    def _between(self, stage: str) -> Steps:
        """A loss on capture ends the row at that very occasion."""
        data, sessions, own, arrival = self.data, self.sessions, self.histories, self.census.arrival
        opening = sessions.opening[self.arrives[0]][:, None]
        end = np.where(data.removed[own], data.last[own], data.n_occasions - 1)[:, None]
        if stage == SEE:
            every = np.arange(data.n_occasions)
            row, occasion = np.nonzero((opening <= every) & (every <= end))
            return replace(self.steps, history=own[row], interval=occasion - 1, at_end=True)
        starts = sessions.closing[:-1]
        needed = (opening <= starts) & (starts < end) & (self.census.is_whole | ~self.is_ghost[:, None])
        row, gap = np.nonzero(needed | (stage == ARRIVE or bool(arrival and arrival.follows_survival)))
        return replace(self.steps, history=own[row], interval=starts[gap])


def windows(variables: Variables, census: Census, together: np.ndarray | None) -> list[FollowUp]:
    """A chunk each. Rows with the same number in `together` stay in one."""
    group = np.arange(len(variables.data.counts)) if together is None else together
    chunks = min(variables.data.events.size // MOST_CELLS + 1, group.max() + 1)
    none = np.zeros(0, int)
    steps = Steps(variables, none, none)
    return [
        Windows(own, steps, none, none, none, none, none, census=census) for own in members(group % chunks)
    ]
