"""The parameters of a family or of a process, and the part that each plays. Other code asks these."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jcrr.formulas.steps import Steps
from jcrr.formulas.values import Frame

START, MOVE, SEE = STAGES = "start", "move", "see"
"""A family's three functions. They take variables from the first capture, an interval's start and its end."""
ARRIVE = "arrive"
"""The stage of a parameter that says when animals arrive. Its variables come from an interval's start."""

Axes = tuple[tuple[str, tuple[Any, ...]], ...]
"""Hidden variables with their levels. One whose levels are floats is a number, and any other a factor."""


@dataclass(frozen=True)
class Parameter:
    name: str
    link: str
    """The one that it has unless the user picks another."""
    title: str
    """For the axis of a plot."""
    formula: str | float = "~ 1"
    """The one that it has unless the user gives another."""
    stages: tuple[str, ...] = (MOVE,)
    over: Axes = ()
    """The hidden variables, such as `state`, for each of whose levels it has a value."""
    among: str | None = None
    """The last of those, if its levels share one probability by a multinomial logit."""
    outcome: str | None = None
    """"alive" if it matters only where the animal may survive the interval, "dead" only where it may die."""
    idle_if: tuple[str, ...] = ()
    """Masks of the data, such as `unsampled`. Where all of them hold at an interval's end, it is not used."""
    idle_value: float = 0.0
    compounds: bool = False
    """It is a chance for one unit of time, and is raised to the power of an interval's length."""
    in_process: bool = False
    has_units: bool = False
    """Its linear predictor is in the units of the process's covariate."""
    per_time: bool = False
    """Its linear predictor is an amount for each unit of time."""

    unit: float = 1.0
    """The size of an ordinary change in its linear predictor."""
    link_name: str | None = None
    """What `link=` calls its link, if it has another name there."""

    @property
    def hidden_variables(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.over)

    @property
    def is_move(self) -> bool:
        """It has a value for going from each state to each other."""
        return "to" in self.hidden_variables

    @property
    def move_variables(self) -> tuple[str, ...]:
        """Those that tell the cells of a move or a share apart, whatever its formula."""
        return ("state", "to") if self.is_move else () if self.among is None else (self.among,)

    def is_reference(self, frame: Frame) -> np.ndarray:
        """For a move or a share, the rows that have no coefficient: staying put, or the first level."""
        if self.is_move:
            return frame["state"].codes == frame["to"].codes
        return frame[self.move_variables[0]].codes == 0

    def is_active(self, steps: Steps, stage: str) -> np.ndarray:
        if stage == START:
            return np.ones(len(steps), bool)
        data, idle = steps.variables.data, np.full(len(steps), bool(self.idle_if))
        for mask in self.idle_if:
            idle &= getattr(data, mask)[steps.history, steps.interval + 1]
        return ~idle
