"""A census becomes the arrays of its kernel. Each history has its own piece, less that of its ghost."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from jcrr.data.encounters import ALIVE
from jcrr.formulas.steps import Steps
from jcrr.formulas.values import distinct
from jcrr.likelihood.cases import Cases
from jcrr.likelihood.census import Arrivals, BySession, Paths, Summed
from jcrr.model.census.ghosts import Haunted
from jcrr.model.census.windows import Windows
from jcrr.model.follow_up import FollowUp
from jcrr.model.packing.arguments import after_idle, argument_of
from jcrr.model.packing.assembly import Assembly, stacked
from jcrr.model.packing.chunk import Chunk, Packer, listed
from jcrr.model.packing.mixed import mix
from jcrr.model.packing.padding import Ragged, ragged
from jcrr.model.packing.tabulation import Matrix
from jcrr.model.parameters import ARRIVE, MOVE, SEE
from jcrr.model.processes.lifelong import Lifelong


def conditioned(
    packer: Packer,
    follow_ups: list[FollowUp],
    copies: Haunted,
    lifelong: Sequence[Lifelong],
    counts: np.ndarray,
) -> Assembly:
    both = of_kinds(packer, follow_ups, copies, lifelong, np.append(copies.kind, copies.ghost))
    (row, piece), size = both.incidence.coords, len(counts)
    entries = np.where(row < size, 1.0, -1.0), (row % size, piece)
    return replace(both, incidence=sparse.coo_array(entries, (size, both.incidence.shape[1])), weights=counts)


def of_kinds(
    packer: Packer,
    follow_ups: list[FollowUp],
    copies: Haunted,
    lifelong: Sequence[Lifelong],
    kinds: np.ndarray,
) -> Assembly:
    """Its histories are these kinds of row, with their copies summed."""
    inner = stacked(packer, follow_ups, _build)
    summed = mix(inner, packer, follow_ups, replace(copies, kind=kinds), lifelong, np.ones(len(kinds)))
    return replace(summed, kernel=Summed(*summed.kernel))


def _build(packer: Packer, windows: Windows) -> Chunk:
    matrix, own, sessions, arrival = (
        packer.matrix(),
        windows.histories,
        windows.sessions,
        windows.census.arrival,
    )
    see, pattern, is_caught = _sightings(packer, matrix, windows)
    stages = [MOVE] * (len(sessions) > 1) + [ARRIVE] * (arrival is not None)
    cases: dict[str, Any] = {stage: _by_interval(packer, matrix, windows, stage) for stage in stages}
    last = sessions.of[windows.data.last[own]]
    rows = *windows.arrives, windows.first, last, windows.is_ghost, is_caught, pattern * ~is_caught
    columns = np.column_stack([*rows, *(each.cell for each in cases.values())])
    path, alike = distinct(list(columns.T), len(own))
    cases = {stage: each._replace(cell=Ragged(each.cell[alike])) for stage, each in cases.items()}
    arrivals = shares = None
    if arrival is not None:
        lengths: Any = sessions.intervals.astype(float)
        arrivals = Arrivals(cases[ARRIVE].arguments[arrival.parameter.name], cases[ARRIVE].cell, lengths)
        shares = arrival.shares
    arrays: list[Any] = [*ragged(path, pattern * is_caught), Paths(*ragged(*(each[alike] for each in rows)))]
    arrays += [see, cases.get(MOVE), arrivals, sessions.of, packer.family, shares]
    return Chunk(BySession(matrix.finish(), *arrays), [listed(len(own), own, np.arange(len(own)))])


def _cells(packer: Packer, matrix: Matrix, windows: Windows, stage: str) -> tuple[Steps, np.ndarray, Any]:
    """The steps of a stage, the cell of each after the idle first, and the arguments in those cells."""
    steps = windows.at(stage)[0]
    predictors = [packer.predictors[name] for name in packer.family.arguments(stage)]
    active = [each.parameter.is_active(steps, stage) for each in predictors]
    names = {x: 0 for each in predictors for x in each.variables if x not in each.parameter.hidden_variables}
    lengths = [np.unique(windows.data.intervals, return_inverse=True)[1][steps.interval]] * (stage == MOVE)
    cell, rows = steps.distinct(names, *active, *lengths)
    arguments = {
        each.name: argument_of(each, matrix, steps[rows], used[rows], {})
        for each, used in zip(predictors, active, strict=True)
    }
    return steps, cell + 1, arguments


def _sightings(packer: Packer, matrix: Matrix, windows: Windows) -> tuple[Cases, np.ndarray, Any]:
    """Also, as [row, session], the pattern of its captures after the idle first, and whether it has any."""
    steps, cell, arguments = _cells(packer, matrix, windows, SEE)
    sessions, family, occasion = windows.sessions, packer.family, steps.occasion
    row, session = np.searchsorted(windows.histories, steps.history), sessions.of[occasion]
    is_caught = (windows.data.events[steps.history, occasion] == ALIVE) & ~windows.is_ghost[row]
    factors = np.zeros((len(windows.histories) * len(sessions), sessions.sizes.max()), np.int32)
    factors[row * len(sessions) + session, occasion - sessions.opening[session]] = 2 * cell + is_caught
    pattern, first = distinct(list(factors.T), len(factors))
    counted = np.tile(np.isin(family.events, family.live_events).astype(float), (cell.max(), 1))
    cases = Cases(arguments, after_idle(counted, 0.0), after_idle(factors[first], 0))
    return (
        cases,
        pattern.reshape(-1, len(sessions)) + 1,
        (factors % 2).reshape(-1, len(sessions), factors.shape[1]).any(axis=2),
    )


def _by_interval(packer: Packer, matrix: Matrix, windows: Windows, stage: str) -> Cases:
    steps, cell, arguments = _cells(packer, matrix, windows, stage)
    dense = np.zeros((len(windows.histories), len(windows.sessions)), np.int32)
    dense[np.searchsorted(windows.histories, steps.history), windows.sessions.of[steps.interval] + 1] = cell
    of_rows: Any = dense
    return Cases(arguments, after_idle(np.ones((cell.max(initial=0), 1)), 1.0), of_rows)
