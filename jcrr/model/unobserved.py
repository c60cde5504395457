"""What is not seen when an animal is missed: its state, or a covariate with a process."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from jcrr.data.encounters import ALIVE, Encounters
from jcrr.data.rows import released
from jcrr.errors import ModelError, warn
from jcrr.formulas.steps import Steps, describe_history
from jcrr.formulas.values import Value, distinct_rows
from jcrr.likelihood.dynamics import Diffusion, Dynamics, Transitions
from jcrr.model.families.family import BoundFamily
from jcrr.model.links import LINKS
from jcrr.model.packing.padding import Ragged
from jcrr.model.packing.tabulation import Matrix
from jcrr.model.predictor import Predictor, own_values
from jcrr.model.processes.process import Process


class Unobserved(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def recorded(self) -> np.ndarray:
        """bool [history, occasion]."""

    @property
    def values(self) -> np.ndarray:
        """[history, occasion], and 0 where not recorded."""

    @property
    def examples(self) -> Value:
        """Values that stand in for a missing one while a formula learns its levels."""

    @property
    def has_initial(self) -> bool: ...

    def support(self, grid: np.ndarray | None) -> Value:
        """The values over which the likelihood sums."""

    def features(self, values: np.ndarray) -> np.ndarray:
        """[..., feature], as the likelihood's dynamics take them."""

    def dynamics(
        self,
        predictors: dict[str, Predictor],
        matrix: Matrix,
        moves: Steps,
        firsts: Steps,
        grid: np.ndarray | None,
    ) -> tuple[Dynamics, np.ndarray, np.ndarray]:
        """The arrays of the moves, then the kind of each move and of each first capture."""


def find_unobserved(data: Encounters, family: BoundFamily, process: Process | None) -> Unobserved | None:
    found: Unobserved
    if process is not None:
        found = Covariate.of(data, process)
        remedy = 'Give the process a formula for that value, as in `initial="~ 1"`'
    elif data.states is not None and family.levels is not None:
        found = States(data.states >= 0, np.maximum(data.states, 0), family.levels)
        remedy = 'Leave such animals out with `data.select`, or model unknown states with `delta="~ 1"`'
        if family.models_first_event:
            return found
    else:
        return None
    unknown = ~found.recorded[np.arange(len(data.first)), data.first] & released(data)
    if not found.has_initial and unknown.any():
        animal = describe_history(data, int(unknown.argmax()))
        raise ModelError(f"`{found.name}` is missing at the first capture of {animal}. {remedy}.")
    return found


@dataclass(frozen=True)
class States:
    recorded: np.ndarray
    values: np.ndarray
    examples: pd.Categorical
    name: str = "state"
    has_initial: bool = False

    def support(self, grid: np.ndarray | None) -> Value:
        return self.examples

    def features(self, values: np.ndarray) -> np.ndarray:
        return np.eye(len(self.examples))[values]

    def dynamics(
        self,
        predictors: dict[str, Predictor],
        matrix: Matrix,
        moves: Steps,
        firsts: Steps,
        grid: np.ndarray | None,
    ) -> tuple[Dynamics, np.ndarray, np.ndarray]:
        move = next(each for each in predictors.values() if each.parameter.is_move)
        pairs = own_values(move.parameter)
        count = len(self.examples)
        kind, rows = moves.distinct(name for name in move.variables if name not in pairs)
        table = matrix.tabulate(move, moves[rows], pairs, np.ones(len(rows), bool))
        alike, kept = table.merge()
        arrays: list[Any] = [
            Ragged(table.rows[kept], step=16),
            Ragged(table.log_fixed[kept], step=16),
            np.eye(count),
            1.0,
        ]
        return Transitions(*arrays), alike[kind], np.zeros(0, int)


@dataclass(frozen=True)
class Covariate:
    process: Process
    recorded: np.ndarray
    values: np.ndarray
    examples: np.ndarray

    @classmethod
    def of(cls, data: Encounters, process: Process) -> "Covariate":
        given = data.varying[process.name]
        recorded = ~np.isnan(given) & (data.events == ALIVE)
        marked = np.arange(data.n_occasions) > data.first[:, None]
        if unused := int((~np.isnan(given) & ~recorded & marked).sum()):
            warn(
                f"{unused} values of `{process.name}` belong to occasions at which the animal was not caught "
                "alive. The process takes them as missing."
            )
        if len(distinct := np.unique(given[recorded])) < 3:
            raise ModelError(f"`{process.name}` has fewer than 3 distinct values, too few for a process.")
        examples = np.quantile(distinct, np.linspace(0, 1, 9), method="nearest")
        return cls(process, recorded, np.where(recorded, given, 0.0), examples)

    @property
    def name(self) -> str:
        return self.process.name

    @property
    def has_initial(self) -> bool:
        return self.process.initial is not None

    def support(self, grid: np.ndarray | None) -> Value:
        return grid

    @property
    def centre(self) -> float:
        return float(np.median(self.examples))

    def features(self, values: np.ndarray) -> np.ndarray:
        return (values[..., None] - self.centre) ** np.arange(3)

    def dynamics(
        self,
        predictors: dict[str, Predictor],
        matrix: Matrix,
        moves: Steps,
        firsts: Steps,
        grid: np.ndarray | None,
    ) -> tuple[Dynamics, np.ndarray, np.ndarray]:
        data = moves.variables.data
        moving = [predictors[name] for name in self.process.parameters()]
        starting = [predictors[name] for name in self.process.initial_parameters()]
        lengths = pd.factorize(data.intervals)[0][moves.interval]
        kind, rows = moves.distinct((name for part in moving for name in part.variables), lengths)
        initial_kind, initial_rows = firsts.distinct(name for part in starting for name in part.variables)
        cells = Steps.join([moves[rows], firsts[initial_rows]])
        is_initial = np.arange(len(cells)) >= len(rows)
        rows = np.zeros((len(cells), len(moving) + 2, matrix.parts), np.int32)
        offset = np.zeros(len(moving) + 2)
        for at, part in enumerate([*moving, *starting]):
            rows[:, at] = matrix.tabulate(part, cells, {}, is_initial == (at >= len(moving))).rows[:, 0]
            offset[at] = 0.0 if isinstance(part.formula, str) else LINKS[part.link].forward(part.formula)
        assert grid is not None
        lengths = np.where(is_initial, 1.0, np.append(data.intervals, 1.0)[cells.interval])
        alike, kept = distinct_rows(rows, is_initial, lengths)
        interval = None if (data.intervals == 1).all() else Ragged(lengths[kept], step=16)
        arrays: list[Any] = [
            Ragged(rows[kept], step=16),
            offset[None],
            Ragged(is_initial[kept], step=16),
            interval,
        ]
        arrays += [self.features(grid), grid[1] - grid[0], self.centre, self.process.step]
        return Diffusion(*arrays), alike[kind], alike[initial_kind + int((~is_initial).sum())]
