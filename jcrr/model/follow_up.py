"""The intervals over which the likelihood follows each history, and which rate each of them needs."""

from dataclasses import dataclass, replace

import numpy as np

from jcrr.data.encounters import DEAD
from jcrr.formulas.steps import Steps, Variables
from jcrr.model.predictor import Predictor
from jcrr.model.unobserved import Unobserved


@dataclass(frozen=True)
class FollowUp:
    """Some histories, and their steps in order of history and then of time."""

    histories: np.ndarray
    steps: Steps
    event: np.ndarray
    """What happened at each step's end."""
    tail: np.ndarray
    """The step follows the last encounter of an animal that was not recovered."""
    known_start: np.ndarray
    known_end: np.ndarray

    @property
    def is_last(self) -> np.ndarray:
        return np.append(np.diff(self.steps.history) != 0, True)[: len(self.steps)]

    @property
    def is_first(self) -> np.ndarray:
        return np.roll(self.is_last, 1)

    @property
    def firsts(self) -> Steps:
        return replace(
            self.steps, history=self.histories, interval=self.steps.variables.data.first[self.histories]
        )

    def needs(self, rate: str) -> tuple[Steps, np.ndarray, np.ndarray, np.ndarray]:
        """The steps as this rate sees them, then where it is needed, can be above 0, and has known values."""
        steps, data = self.steps, self.steps.variables.data
        everywhere = np.ones(len(steps), bool)
        if rate == "p":
            sampled = ~data.unsampled[steps.history, steps.interval + 1]
            return replace(steps, at_end=True), self.event != DEAD, sampled, self.known_end
        if rate == "r":
            searched = ~data.unsearched[steps.history, steps.interval + 1]
            return steps, self.tail | (self.event == DEAD), searched, self.known_start
        return steps, everywhere if rate == "phi" else self.event != DEAD, everywhere, self.known_start


def follow(
    variables: Variables, histories: np.ndarray, p: Predictor, unobserved: Unobserved | None
) -> FollowUp:
    data = variables.data
    first = data.first[histories]
    last = data.last[histories]
    final = data.n_occasions - 1
    dead = data.events[histories] == DEAD
    recovered = dead.any(axis=1)
    end = np.where(recovered, dead.argmax(axis=1), np.where(data.removed[histories], last, final))
    owner = np.repeat(np.arange(len(histories), dtype=np.int32), end - first)
    opening = np.cumsum(end - first) - (end - first)
    interval = (np.arange(len(owner)) + (first - opening)[owner]).astype(np.int32)
    steps = Steps(variables, histories.astype(np.int32)[owner], interval)
    tail = ~recovered[owner] & (interval >= last[owner])

    # After an occasion at which the living are certain to be seen, no later value can matter.
    certain = _certain(replace(steps, at_end=True), tail, p, unobserved)
    before = np.cumsum(certain) - certain
    kept = before == before[opening[owner]]
    steps, tail = steps[kept], tail[kept]

    history, interval = steps.history, steps.interval
    known = [
        np.ones(len(steps), bool) if unobserved is None else unobserved.recorded[history, interval + shift]
        for shift in (0, 1)
    ]
    return FollowUp(histories, steps, data.events[history, interval + 1], tail, *known)


def _certain(steps: Steps, tail: np.ndarray, p: Predictor, unobserved: Unobserved | None) -> np.ndarray:
    certain = np.zeros(len(steps), bool)
    may_be = p.formula == 1 or any(value == 1 for _, value in p.fixes)
    if may_be and (unobserved is None or unobserved.name not in p.fix_variables):
        asked = tail & ~steps.variables.data.unsampled[steps.history, steps.occasion]
        certain[asked] = p.fixed_at(steps[asked], {})[:, 0] == 1
    return certain
