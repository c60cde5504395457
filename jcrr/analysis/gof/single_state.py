"""Tests 2 and 3 of the Cormack-Jolly-Seber model."""

from collections.abc import Iterator

import numpy as np

from jcrr.analysis.gof.chi_square import Component
from jcrr.analysis.gof.contingency import independence
from jcrr.analysis.gof.pooling import pool_ends
from jcrr.analysis.gof.schedules import comparable
from jcrr.data.encounters import ALIVE, Encounters

TESTS = ("3.SR", "3.SM", "2.CT", "2.CL")


def components(data: Encounters, rows: np.ndarray) -> Iterator[Component]:
    """The tests of the group of histories in `rows`."""
    seen = data.events[rows] == ALIVE
    for test, now, table in tables(seen, data.unsampled[rows], data.counts[rows], data.removed[rows]):
        yield Component(test, now, None, independence(pool_ends(table)))


def tables(
    seen: np.ndarray, unsampled: np.ndarray, counts: np.ndarray, removed: np.ndarray
) -> Iterator[tuple[str, int, np.ndarray]]:
    """Yield (test, occasion, table) for one group's live captures, from the last occasion back.

    The first row holds the previously marked animals in test 3, and the missed ones in test 2.
    """
    never = seen.shape[1]
    for now, rows, ahead, when, is_new in comparable(seen, unsampled):
        caught, animals = seen[rows, now], counts[rows]
        released = caught & ~(removed[rows] & (when == never))
        old, new, missed = (
            np.bincount(when[kind], animals[kind], minlength=never + 1).astype(np.int64)
            for kind in (released & ~is_new, released & is_new, ~caught)
        )
        marks = np.array([old, new])
        captures = np.array([missed, old + new])[:, ahead]
        if len(ahead) >= 1:
            yield "3.SR", now, np.column_stack([marks[:, ahead].sum(axis=1), marks[:, never]])
        if len(ahead) >= 2:
            yield "3.SM", now, marks[:, ahead]
            yield "2.CT", now, np.column_stack([captures[:, 0], captures[:, 1:].sum(axis=1)])
        if len(ahead) >= 3:
            yield "2.CL", now, captures[:, 1:]
