"""The parameters of a family or of a process, and the part that each plays. Other code asks these."""

from dataclasses import dataclass

import numpy as np

from jcrr.formulas.steps import Steps

START, MOVE, SEE = STAGES = "start", "move", "see"
"""A family's three functions. They take variables from the first capture, an interval's start and its end."""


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
    over: tuple[str, ...] = ()
    """The hidden variables for each of whose levels it has a value: `state` and, for a move, `to`."""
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

    @property
    def is_move(self) -> bool:
        """The chances of going from one state to each of the others share one probability."""
        return "to" in self.over

    @property
    def move_variables(self) -> tuple[str, ...]:
        """Those that tell the cells of a move apart, whatever its formula."""
        return self.over if self.is_move else ()

    def is_active(self, steps: Steps) -> np.ndarray:
        data, idle = steps.variables.data, np.full(len(steps), bool(self.idle_if))
        for mask in self.idle_if:
            idle &= getattr(data, mask)[steps.history, steps.interval + 1]
        return ~idle
