"""The moves of a hidden state or covariate, as the segment kernel takes them."""

from typing import Any

import numpy as np
import pandas as pd

from jcrr.formulas.steps import Steps
from jcrr.formulas.values import distinct_rows
from jcrr.likelihood.dynamics import Diffusion, Dynamics, Transitions
from jcrr.model.links import LINKS
from jcrr.model.packing.padding import Ragged
from jcrr.model.packing.tabulation import Matrix
from jcrr.model.predictor import Predictor, own_values
from jcrr.model.unobserved import Covariate, States, Unobserved


def dynamics_of(
    unobserved: Unobserved,
    predictors: dict[str, Predictor],
    matrix: Matrix,
    moves: Steps,
    firsts: Steps,
    grid: np.ndarray | None,
) -> tuple[Dynamics, np.ndarray, np.ndarray]:
    """The arrays of the moves, then the kind of each move and of each first capture."""
    if isinstance(unobserved, States):
        return _of_states(unobserved, predictors, matrix, moves)
    assert isinstance(unobserved, Covariate)
    return _of_covariate(unobserved, predictors, matrix, moves, firsts, grid)


def _of_states(
    states: States,
    predictors: dict[str, Predictor],
    matrix: Matrix,
    moves: Steps,
) -> tuple[Dynamics, np.ndarray, np.ndarray]:
    move = next(each for each in predictors.values() if each.parameter.is_move)
    pairs = own_values(move.parameter)
    count = len(states.examples)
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


def _of_covariate(
    covariate: Covariate,
    predictors: dict[str, Predictor],
    matrix: Matrix,
    moves: Steps,
    firsts: Steps,
    grid: np.ndarray | None,
) -> tuple[Dynamics, np.ndarray, np.ndarray]:
    data = moves.variables.data
    moving = [predictors[name] for name in covariate.process.parameters()]
    starting = [predictors[name] for name in covariate.process.initial_parameters()]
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
    arrays += [covariate.features(grid), grid[1] - grid[0], covariate.centre, covariate.process.step]
    return Diffusion(*arrays), alike[kind], alike[initial_kind + int((~is_initial).sum())]
