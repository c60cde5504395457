"""Histories are cut at their recorded values, and the segments that end alike are merged."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jcrr.data.encounters import ALIVE, DEAD
from jcrr.design.values import distinct
from jcrr.likelihood import segments as kernel
from jcrr.model.forms.chunk import Chunk, Materials, by_level, listed, outcomes
from jcrr.model.padding import Ragged
from jcrr.model.stretch import Stretch


class Gaps(NamedTuple):
    """The occasions at which an animal may be alive with its value missing."""

    occasion: np.ndarray
    outcome: np.ndarray
    kind: np.ndarray
    lands: np.ndarray
    end: np.ndarray
    """The recorded value that follows, where it `lands`."""
    then: np.ndarray
    """The gap that follows, or -1."""


def build(materials: Materials, stretch: Stretch, slots: int) -> Chunk:
    unobserved, steps, firsts = materials.unobserved, stretch.steps, stretch.firsts
    rates, hidden_rates, cells = materials.rates(stretch)
    assert unobserved is not None and hidden_rates is not None
    dynamics, kind, initial_kind = materials.moves(stretch)
    start, end = (unobserved.values[steps.history, steps.interval + shift] for shift in (0, 1))
    gaps, gap_outcomes, gap_before, gap_after = _gaps(stretch, cells, kind, end)
    landings, nodes, matrix_kinds, place = _share(gaps, steps.variables.data.n_occasions, slots)

    first_value, first_known = (
        array[firsts.history, firsts.interval] for array in (unobserved.values, unobserved.recorded)
    )
    moved, given = stretch.known_start & stretch.known_end, (initial_kind >= 0) & first_known
    direct, direct_at = _merge(
        np.append(kind[moved], initial_kind[given]),
        np.append(start[moved], np.zeros(given.sum(), start.dtype)),
        np.append(end[moved], first_value[given]),
    )

    leaves = stretch.known_start & ~stretch.known_end & (stretch.event != DEAD)
    drawn = (initial_kind >= 0) & ~first_known
    into = np.append(gap_after[leaves], gap_before[stretch.is_first & ~stretch.known_start])
    leaps, leap_at = _merge(
        np.append(kind[leaves], initial_kind[drawn]),
        np.append(start[leaves], np.zeros(drawn.sum(), start.dtype)),
        np.where(gaps.lands[into], -1, gaps.occasion[into]),
        place[into],
    )
    last = np.append(stretch.tail[leaves], np.zeros(drawn.sum(), bool))
    leapers, vanishes = np.append(steps.history[leaves], firsts.history[drawn]), leaves & stretch.tail
    tails, tail_at = _merge(cells[0][vanishes], cells[2][vanishes], leap_at[last])

    segments = kernel.Segments(
        rates, hidden_rates, dynamics, direct, kernel.Outcomes(*gap_outcomes), landings, nodes, matrix_kinds,
        kernel.Leaps(*leaps), kernel.Tails(*tails),
    )  # fmt: skip
    pieces = [
        listed(len(direct[0].array), np.append(steps.history[moved], firsts.history[given]), direct_at),
        listed(len(leaps[0].array), leapers[~last], leap_at[~last]),
        listed(len(tails[0].array), leapers[last], tail_at),
    ]
    return Chunk(segments, [*outcomes(stretch, rates, cells), *pieces])


def tile_size(materials: Materials, stretch: Stretch) -> int:
    """The nodes that one matrix product serves: many where many animals move alike."""
    kind, missing = materials.moves(stretch)[1], ~stretch.known_start
    alike = missing.sum() / max(
        len(distinct([stretch.steps.interval[missing], kind[missing]], missing.sum())[1]), 1
    )
    return 1 if alike < 8 else 8 if alike < 2000 else 32


def _merge(*columns: np.ndarray) -> tuple[Any, np.ndarray]:
    """The distinct rows of some columns, and where each row went."""
    index, rows = distinct([pd.factorize(column)[0] for column in columns], len(columns[0]))
    return tuple(Ragged(column[rows]) for column in columns), index


def _gaps(
    stretch: Stretch, cells: list[np.ndarray], kind: np.ndarray, end: np.ndarray
) -> tuple[Gaps, Any, np.ndarray, np.ndarray]:
    """The gaps and their distinct outcomes, then the gap at each step's start and at its end."""
    (phi, p, r), event, interval = cells, stretch.event, stretch.steps.interval
    goes_on = ~stretch.known_end & (event != DEAD)
    opens, closes = np.flatnonzero(~stretch.known_start), np.flatnonzero(stretch.is_last & goes_on)
    before = np.full(len(event), -1)
    before[opens] = np.arange(len(opens))
    after = np.where(goes_on, np.roll(before, -1), -1)
    after[closes] = len(opens) + np.arange(len(closes))

    def both(opening: np.ndarray, closing: Any) -> np.ndarray:
        return np.append(opening[opens], np.broadcast_to(closing, event.shape)[closes]).astype(opening.dtype)

    arrival = np.where(event == ALIVE, kernel.SEEN, kernel.MISSED)
    fate = np.select([event == DEAD, stretch.tail], [kernel.RECOVERED, kernel.VANISHES], kernel.SURVIVES)
    distinct_outcomes, outcome = _merge(
        both(np.where(stretch.is_first, kernel.GIVEN, np.roll(arrival, 1)), arrival),
        both(fate, kernel.ENDS),
        both(phi, 0),
        both(np.where(stretch.is_first, 0, np.roll(p, 1)), p),
        both(r, 0),
    )
    gaps = Gaps(
        both(interval, interval + 1),
        outcome,
        both(kind, 0),
        both(stretch.known_end, False),
        both(end, 0),
        both(after, -1),
    )
    return gaps, distinct_outcomes, before, after


def _share(gaps: Gaps, occasions: int, slots: int) -> tuple[Any, Any, Any, np.ndarray]:
    """Merge the gaps, last occasion first. Returns the kernel's arrays, and each gap's place in them."""
    place = np.zeros(len(gaps.lands), np.int64)
    landings, place[gaps.lands] = _merge(
        *(column[gaps.lands] for column in (gaps.outcome, gaps.kind, gaps.end))
    )
    inner, kind = np.flatnonzero(~gaps.lands), gaps.kind.copy()
    lands, then = gaps.lands[gaps.then] & (gaps.then >= 0), np.zeros_like(place)
    chosen = []
    for members in reversed(by_level(gaps.occasion[inner], occasions)):
        rows = inner[members]
        moving = gaps.then[rows] >= 0
        then[rows] = np.where(moving, place[gaps.then[rows]], 0)
        # A node that goes nowhere can sit in any tile.
        kind[rows[~moving]] = kind[rows[moving][0]] if moving.any() else 0
        index, first = distinct([column[rows] for column in (gaps.outcome, kind, lands, then)], len(rows))
        place[rows] = _seat(kind[rows[first]], slots)[index]
        chosen.append(rows[first])

    rows = np.concatenate(chosen)
    tile, slot = np.divmod(place[rows], slots)
    levels = np.zeros((3, occasions, int(tile.max(initial=0)) + 1, slots), np.int32)
    levels[:, gaps.occasion[rows], tile, slot] = [column[rows] for column in (gaps.outcome, lands, then)]
    matrix = np.zeros(levels.shape[1:3], np.int32)
    (matrix_kinds,), matrix[gaps.occasion[rows], tile] = _merge(kind[rows])
    arrays: list[Any] = [Ragged(array, axis=1) for array in (levels[0], levels[1] > 0, levels[2], matrix)]
    return kernel.Landings(*landings), kernel.Nodes(*arrays), matrix_kinds, place


def _seat(kind: np.ndarray, slots: int) -> np.ndarray:
    """A position for each node, such that every tile holds one kind."""
    order = np.argsort(kind, kind="stable")
    _, opening, sizes = np.unique(kind[order], return_index=True, return_counts=True)
    room = -(-sizes // slots) * slots
    seats = np.empty(len(kind), np.int64)
    seats[order] = np.arange(len(kind)) + np.repeat(np.cumsum(room) - room - opening, sizes)
    return seats
