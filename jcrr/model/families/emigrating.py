"""Any family, with each of its live states split into here and away."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from jcrr.data.encounters import Encounters
from jcrr.model.families.census import Census
from jcrr.model.families.family import UNSEEN_EVENT, BoundFamily
from jcrr.model.parameters import MOVE, START, Axes, Parameter

AWAY, RANDOM = "away", "random"
AXIS = (AWAY, (0.0, 1.0))


@dataclass(frozen=True)
class Emigrating(BoundFamily):
    """The states are the live ones here, the same away, and then the dead ones."""

    inner: BoundFamily
    names: tuple[str, ...]
    """Of the chances of leaving and of coming back. Without the second, the two add up to 1."""
    formulas: tuple[Any, ...] = field(compare=False, repr=False)

    @property
    def starts(self) -> int:  # type: ignore[override]
        """The occasions of a session show `p`, which leaves no doubt between being away and being missed."""
        return 1 if self.census is not None and self.census.is_robust else 10

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        titles = "Chance of leaving", "Chance of coming back"
        own = [
            Parameter(name, "logit", title, formula, over=self.inner.axes, outcome="alive")
            for name, title, formula in zip(self.names, titles, self.formulas, strict=False)
        ]
        # Only what happens in an interval can differ: an animal is here when it is first caught, or seen.
        return *(
            replace(x, over=(AXIS, *x.over)) if x.stages == (MOVE,) else x for x in self.inner.parameters
        ), *own

    @cached_property
    def _inner_state(self) -> np.ndarray:
        alive = np.array(self.inner.alive)
        return np.concatenate([np.flatnonzero(alive), np.flatnonzero(alive), np.flatnonzero(~alive)])

    @cached_property
    def _is_away(self) -> np.ndarray:
        return np.arange(len(self._inner_state)) // sum(self.inner.alive) * np.array(self.alive) == 1

    def chances(self, stage: str, xp: Any, shape: tuple[int, ...], arguments: dict[str, Any]) -> Any:
        inner, away, ones = self._inner_state, self._is_away, (1,) * len(shape)
        if stage == START:
            return xp.where(
                away.reshape(*ones, -1), 0.0, self.inner.chances(stage, xp, shape, arguments)[..., inner]
            )
        if stage == MOVE:
            return self._move(xp, shape, arguments)
        seen = self.inner.chances(stage, xp, shape, arguments)[..., inner, :]
        is_missed = (away[:, None] & np.isin(self.events, self.live_events)).reshape(*ones, len(inner), -1)
        is_unseen = (np.array(self.events) == UNSEEN_EVENT).reshape(*ones, 1, -1)
        missed = xp.where(is_missed, seen, 0.0)
        return seen - missed + xp.where(is_unseen, missed.sum(axis=-1, keepdims=True), 0.0)

    def _move(self, xp: Any, shape: tuple[int, ...], arguments: dict[str, Any]) -> Any:
        inner, away, alive, ones = self._inner_state, self._is_away, np.array(self.alive), (1,) * len(shape)
        differs = {each.name for each in self.parameters if AXIS in each.over}
        both = {
            name: x if name in differs else xp.stack([x, x], axis=len(shape))
            for name, x in arguments.items()
            if name not in self.names
        }
        moves = self.inner.chances(MOVE, xp, (*shape, 2), both)[..., away.astype(int), inner, :][..., inner]
        leave = arguments[self.names[0]].reshape(*shape, -1)
        stay_away = leave if len(self.names) == 1 else 1 - arguments[self.names[1]].reshape(*shape, -1)
        ends_away = xp.concatenate([leave, stay_away], axis=-1)
        ends_away = ends_away[..., self.position_of_states(ends_away.shape[-1]), None]
        split = xp.where(away.reshape(*ones, 1, -1), ends_away, 1 - ends_away)
        return moves * xp.where(alive.reshape(*ones, 1, -1), split, 1.0)

    def arguments(self, stage: str) -> tuple[str, ...]:
        return (*self.inner.arguments(stage), *self.names * (stage == MOVE))

    def crude(self, data: Encounters) -> dict[str, float]:
        return self.inner.crude(data) | dict(zip(self.names, (0.15, 0.4), strict=False))

    @property
    def states(self) -> tuple[str, ...]:
        names = (self.inner.states[at] for at in self._inner_state)
        return tuple(
            f"{name}, away" if away else name for name, away in zip(names, self._is_away, strict=True)
        )

    @property
    def alive(self) -> tuple[bool, ...]:
        return tuple(self.inner.alive[at] for at in self._inner_state)

    @property
    def axes(self) -> Axes:
        return AXIS, *self.inner.axes

    @property
    def state_codes(self) -> np.ndarray:
        return self.inner.state_codes[self._inner_state]

    @property
    def conditions(self) -> dict[str, np.ndarray]:
        return {AWAY: self._is_away}

    @property
    def silent_states(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(np.isin(self._inner_state, self.inner.silent_states)))

    # The rest is the inner family's.

    @property
    def census(self) -> Census | None:
        return self.inner.census

    @property
    def events(self) -> tuple[str, ...]:
        return self.inner.events

    @property
    def shown_states(self) -> tuple[str, ...]:
        return self.inner.shown_states

    @property
    def models_first_event(self) -> bool:  # type: ignore[override]
        return self.inner.models_first_event

    @property
    def is_users_code(self) -> bool:
        return getattr(self.inner, "is_users_code", False)

    def event_of(self, state: str) -> str:
        return self.inner.event_of(state)

    def check_variables(self, owner: str, names: Collection[str]) -> None:
        self.inner.check_variables(owner, names)

    def check_data(self, data: Encounters, given: Mapping[str, Any]) -> None:
        self.inner.check_data(data, given)

    def absent(self, name: str) -> str | None:
        return self.inner.absent(name)

    def is_shown(self, name: str, formula: str | float) -> bool:
        return self.inner.is_shown(name, formula)
