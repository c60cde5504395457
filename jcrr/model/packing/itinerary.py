"""The way of each history through recorded and missing values, as arrays over its steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jcrr.data.encounters import UNSEEN
from jcrr.formulas.values import distinct_rows
from jcrr.model.families.family import EVENT, BoundFamily
from jcrr.model.follow_up import FollowUp
from jcrr.model.packing.arguments import after_idle
from jcrr.model.parameters import SEE, START
from jcrr.model.unobserved import Covariate


def possible_states(family: BoundFamily, stage: str) -> np.ndarray:
    """bool [event, state] at a first capture or at a later one. The last row is for an event not told.

    A user's function may give any chance at values that were not tried, so it rules nothing out.
    """
    events, allowed = len(family.events), np.array(family.alive) | (stage == START)
    if getattr(family, "is_users_code", False):
        return np.tile(allowed, (events + 1, 1))
    arguments: dict[str, Any] = {
        each.name: np.full((events, *(len(levels) for _, levels in each.over)), 0.5)
        for each in family.parameters
        if stage in each.stages
    }
    is_live = np.isin(family.events, family.live_events)
    if stage == START:
        arguments[EVENT] = np.where(is_live, np.arange(events), is_live.argmax())
    chances = family.chances(stage, np, (events,), arguments)
    possible = ((chances[0].T if stage == SEE else chances) > 0) & allowed
    return np.vstack([possible, possible[is_live].any(axis=0)])


@dataclass(frozen=True)
class Itinerary:
    """Each history has its first capture as a step of its own, before the others. A segment runs from there,
    or from a recorded value, to the next recorded value or the history's end.
    """

    follow_up: FollowUp
    covariate: Covariate

    def with_firsts(self, per_step: np.ndarray, per_history: Any = 0) -> np.ndarray:
        return np.insert(per_step, self._openings, per_history)

    @cached_property
    def _openings(self) -> np.ndarray:
        return np.searchsorted(self.follow_up.steps.history, self.follow_up.histories)

    @cached_property
    def history(self) -> np.ndarray:
        return self.with_firsts(self.follow_up.steps.history, self.follow_up.histories)

    @cached_property
    def occasion(self) -> np.ndarray:
        """At the step's end."""
        return self.with_firsts(self.follow_up.steps.interval + 1, self.follow_up.firsts.interval)

    @cached_property
    def is_first(self) -> np.ndarray:
        return np.diff(self.history, prepend=-1) != 0

    @cached_property
    def is_last(self) -> np.ndarray:
        return np.roll(self.is_first, -1)

    @cached_property
    def known_end(self) -> np.ndarray:
        """A first value that is conditioned on counts as known."""
        follow_up = self.follow_up
        return self.with_firsts(follow_up.known_end, follow_up.known_first | (not self.covariate.has_initial))

    @cached_property
    def known_start(self) -> np.ndarray:
        return np.roll(self.known_end, 1) & ~self.is_first

    @cached_property
    def value(self) -> np.ndarray:
        """At the step's end."""
        return self.covariate.values[self.history, self.occasion]

    @cached_property
    def begins(self) -> np.ndarray:
        return self.is_first | self.known_start

    @cached_property
    def beginning(self) -> np.ndarray:
        """The first step of each step's segment."""
        return np.flatnonzero(self.begins)[self.begins.cumsum() - 1]

    @cached_property
    def ending(self) -> np.ndarray:
        """The last one."""
        return np.flatnonzero(np.roll(self.begins, -1))[self.begins.cumsum() - 1]

    @cached_property
    def is_quiet(self) -> np.ndarray:
        """The value at the step's end is missing, and nothing is seen after that."""
        seen = self.with_firsts(self.follow_up.event != UNSEEN).cumsum()
        return (seen == seen[self.ending]) & ~self.known_end[self.ending]

    @cached_property
    def is_after_records(self) -> np.ndarray:
        """The step follows the last recorded value of a history that has one."""
        return self.known_start[self.beginning] & ~self.known_end[self.ending]


def shared(*columns: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    """The position of each row among the distinct ones, and their columns. Position 0 is idle."""
    index, first = distinct_rows(*columns)
    return index + 1, [after_idle(column[first], 0) for column in columns]
