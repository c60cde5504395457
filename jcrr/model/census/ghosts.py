"""The rows that a census follows: each history, and a ghost for the animals like it that were not seen.

A history counts given that its animal was seen in time to be in the data: by the end of the study or, in a
robust design with no arrivals, within the session of its first capture. A ghost has one mark, at the last
occasion of that time. So it has the right cohort and age, and has not been `caught` while that matters.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jcrr.data.encounters import ALIVE, Encounters
from jcrr.formulas.steps import ARRIVAL, GHOST, STAY, Variables
from jcrr.formulas.values import distinct
from jcrr.model.copies import Copies, copies_of, rows_of
from jcrr.model.families.census import Census
from jcrr.model.processes.lifelong import Lifelong


@dataclass(frozen=True)
class Haunted(Copies):
    ghost: np.ndarray
    """The kind of each history's ghost."""


def as_ghosts(data: Encounters, census: Census) -> Encounters:
    """The same rows, with nothing left of their captures but the mark."""
    sessions = census.sessions(data)
    mark = np.full(len(data.counts), data.n_occasions - 1)
    mark = mark if census.is_whole else sessions.closing[sessions.of[data.first]]
    events = ALIVE * (np.arange(data.n_occasions) == mark[:, None]).view(np.int8)
    return replace(data, events=events, removed=np.zeros(len(mark), bool))


def copied(
    data: Encounters,
    census: Census,
    lifelong: Sequence[Lifelong],
    names: Collection[str],
    nodes: int | None,
    *,
    only_ghosts: bool = False,
) -> Haunted:
    """A copy of each row for each lifelong value and, if `Stay` is among `names`, for each time of arrival.

    Without `nodes` they are what formulas learn from, and keep the covariates that are not among `names`.
    """
    size, traits = len(data.counts), [each.name for each in lifelong if each.is_recorded]
    if nodes is not None:
        static = data.static[[name for name in data.static if name in {*names, *traits}]]
        data = replace(data, static=static, varying={k: x for k, x in data.varying.items() if k in names})
    ghosts = as_ghosts(data, census)
    ghost, examples = _alike(ghosts, census, [name for name in names if name not in traits])
    real = np.arange(0 if only_ghosts else size)
    is_ghost = np.arange(len(real) + len(examples)) >= len(real)
    both = rows_of(data, np.append(real, examples), np.append(data.counts[real], 0 * examples))
    hidden = {name: both.static[name].mask(is_ghost) for name in traits}
    both = replace(
        both,
        events=np.vstack([data.events[real], ghosts.events[examples]]),
        removed=both.removed & ~is_ghost,
        static=both.static.assign(**hidden, **{GHOST: is_ghost.astype(float)}),
    )
    by_arrival = STAY in names and STAY in census.variables
    copies = copies_of(both, lifelong, nodes, len(census.sessions(data)) if by_arrival else 1)
    copies = _by_arrival(copies, census) if by_arrival else copies
    return Haunted(
        copies.data, copies.owner, copies.kind[real], copies.log_spacing, copies.kind[len(real) + ghost]
    )


def _alike(ghosts: Encounters, census: Census, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Number the ghosts that differ, as `distinct` does."""
    variables = Variables(ghosts)
    codes = [variables.coded(name)[0] for name in sorted(names) if variables.covariates.get(name) == "static"]
    codes += list(ghosts.unsampled.T) if ghosts.unsampled.strides[0] else []
    codes += [] if census.is_whole else [ghosts.first, pd.factorize(ghosts.ages)[0]]
    return distinct(codes, len(ghosts.counts))


def _by_arrival(copies: Copies, census: Census) -> Copies:
    """The animals are counted in the copy that arrives at its first capture, whose stay is certain."""
    data, sessions = copies.data, census.sessions(copies.data)
    first = sessions.of[data.first]
    rows = np.repeat(np.arange(len(first)), first + 1)
    arrival = np.arange(len(rows)) - (np.cumsum(first + 1) - first - 1)[rows]
    spread = rows_of(data, rows, data.counts[rows] * (arrival == first[rows]))
    static = spread.static.assign(**{ARRIVAL: sessions.opening[arrival].astype(float)})
    spread = replace(spread, static=static, ids=None if data.ids is None else data.ids[rows])
    return Copies(spread, copies.owner[rows], copies.kind, copies.log_spacing[rows])
