"""What every covariate process provides."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from jcrr import limits
from jcrr.errors import ModelError
from jcrr.model.parameters import MOVE, START, Parameter

SHORTER_UNIT = (
    "the process forgets its past many times over in one unit of time, which its `rate` cannot express. "
    "Read the data with a shorter `time_unit`, or give the `intervals` in one."
)


@dataclass(frozen=True)
class Process(ABC):
    name: str
    _: KW_ONLY
    initial: str | float | None = "~ 1"
    grid: int | tuple[float, float, int] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise ModelError(f'A process takes a covariate\'s name first, as in "weight", not {self.name!r}.')
        grid: Any = self.grid
        if grid is None:
            return
        if isinstance(grid, list | tuple) and len(grid) == 3 and all(isinstance(x, Real) for x in grid):
            object.__setattr__(self, "grid", tuple(grid))
            grid = grid[2] if np.isfinite(grid).all() and grid[0] < grid[1] else None
        if not isinstance(grid, Integral) or not 2 <= int(grid) <= limits.GRID_POINTS:
            raise ModelError(
                f"`grid` must be a number of points from 2 to {limits.GRID_POINTS}, or (low, high, points), "
                f"not {self.grid!r}. Leave it out to have it chosen."
            )

    @abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """In the order in which `step` takes their linear predictors."""

    @staticmethod
    @abstractmethod
    def step(xp: Any, interval: Any, *linear: Any) -> tuple[Any, Any, Any]:
        """The slope, shift and log SD of a normal step, with `xp` NumPy or JAX. `interval` None means 1."""

    @staticmethod
    @abstractmethod
    def guess(start: np.ndarray, end: np.ndarray, elapsed: np.ndarray) -> tuple[float, ...]:
        """Rough linear predictors, from pairs of recorded values."""

    def room(self, name: str, linear: np.ndarray, intervals: np.ndarray) -> float:
        """How much of an ordinary change a parameter can take from these values. 0 if it is at its limit."""
        return 1.0

    def all_parameters(self) -> dict[str, Parameter]:
        return self.parameters() | self.initial_parameters()

    def refuse_own_use(self, parameter: str, variables: Collection[str]) -> None:
        if self.name in variables:
            raise ModelError(
                f"`{parameter}` of the process cannot depend on `{self.name}` itself. Take it out."
            )

    def initial_parameters(self) -> dict[str, Parameter]:
        if self.initial is None:
            return {}
        return by_name(
            Parameter("initial", "real", f"Mean {self.name} at first capture", self.initial, has_units=True),
            Parameter("initial_sd", "positive", f"SD of {self.name} at first capture"),
            stage=START,
        )


def by_name(*parameters: Parameter, stage: str = MOVE) -> dict[str, Parameter]:
    """As parameters of a process, whose steps matter only to an animal that survives."""
    return {
        each.name: replace(each, stages=(stage,), outcome="alive", in_process=True) for each in parameters
    }


def check_process(process: Any) -> None:
    if not isinstance(process, Process):
        raise ModelError(f"`process` must be a `jcrr.AR1` or a `jcrr.Wiener`, not {process!r}.")
