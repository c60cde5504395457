"""Tests 3G and M of the Jolly-Movement (JMV) model (Pradel, Wintrebert and Gimenez 2003).

In that model an animal's future depends on its present state alone. Test 3G takes the animals seen in one
state at one occasion, and asks whether their future is independent of their past. Test M takes those that
were missed, whose states are not known: their future must be a mixture of the futures of those seen.
"""

from collections.abc import Iterator

import numpy as np

from jcrr.analysis.gof.chi_square import UNTESTED, Component, Outcome
from jcrr.analysis.gof.contingency import independence
from jcrr.analysis.gof.multinomial_mixture import excess, mixture_test
from jcrr.analysis.gof.pooling import pool_mixtures, pool_thinnest
from jcrr.analysis.gof.schedules import comparable
from jcrr.data.encounters import ALIVE, Encounters

TESTS = ("3G.SR", "3G.SM", "WBWA", "M.ITEC", "M.LTEC")


def components(data: Encounters, rows: np.ndarray) -> Iterator[Component]:
    """The tests of the group of histories in `rows`, among the states in which it was ever seen."""
    assert data.states is not None
    # A capture that does not tell the state counts as a miss. That lowers p, and leaves the model true.
    states = np.where(data.events[rows] == ALIVE, data.states[rows], -1)
    removed = data.removed[rows] & (states[np.arange(len(rows)), data.last[rows]] >= 0)
    used = np.unique(states[states >= 0])
    position = np.full(len(data.state_names) + 1, -1, dtype=np.int8)
    position[used] = np.arange(len(used))
    for test, now, state, found in tables(position[states], data.unsampled[rows], data.counts[rows], removed):
        if state is None:
            yield Component(test, now, None, _test_m(test, found[0]))
        else:
            yield Component(test, now, data.state_names[used[state]], _test_3g(found))


def tables(
    states: np.ndarray, unsampled: np.ndarray, counts: np.ndarray, removed: np.ndarray
) -> Iterator[tuple[str, int, int | None, list[np.ndarray]]]:
    """Yield (test, occasion, state, tables). `states` is [history, occasion], and -1 where not seen."""
    n_states, never = int(states.max()) + 1, states.shape[1]
    latest = states.copy()
    for now in range(1, never):
        latest[:, now] = np.where(states[:, now] >= 0, states[:, now], latest[:, now - 1])
    for now, rows, ahead, when, _ in comparable(states >= 0, unsampled):
        if not len(ahead):
            continue
        # The first position on the first two axes stands for "missed now" and for "new".
        shape = n_states + 1, n_states + 1, never + 1, n_states
        where = np.where(when < never, states[rows, np.minimum(when, never - 1)], 0)
        cells = np.ravel_multi_index((states[rows, now] + 1, latest[rows, now - 1] + 1, when, where), shape)
        animals = counts[rows] * ~(removed[rows] & (when == never))
        tally = np.bincount(cells, animals, np.prod(shape)).astype(np.int64).reshape(shape)
        again, lost = tally[:, :, ahead], tally[:, :, never, 0]
        for state in range(n_states):
            for test, found in _tables_3g(again[state + 1], lost[state + 1]).items():
                yield test, now, state, found
        futures = np.concatenate([again[0, 1:], again[1:].sum(axis=1)])
        if len(ahead) >= 2:
            yield "M.ITEC", now, None, [np.hstack([futures[:, 0], futures[:, 1:].sum(axis=1)])]
        if len(ahead) >= 3:
            yield "M.LTEC", now, None, [futures[:, 1:].reshape(2 * n_states, -1)]


def _tables_3g(again: np.ndarray, lost: np.ndarray) -> dict[str, list[np.ndarray]]:
    """From the animals seen `again` [past, next occasion, next state] and those never seen again [past]."""
    new, old = again[0], again[1:]
    returns = np.column_stack([again.sum(axis=(1, 2)), lost])
    by_age = np.array([new.ravel(), old.sum(axis=0).ravel()])
    return {
        "3G.SR": [np.array([returns[1:].sum(axis=0), returns[0]])],
        "3G.SM": [by_age, returns[1:], *np.moveaxis(old, 2, 0)],
        "WBWA": [old.sum(axis=1)],
    }


def _test_3g(found: list[np.ndarray]) -> Outcome:
    parts = [independence(pool_thinnest(table)) for table in found if min(table.shape) > 1]
    parts = [part for part in parts if part.df]
    if len(parts) < 2:
        return parts[0] if parts else UNTESTED
    methods = " and ".join(sorted({part.method for part in parts}))
    return Outcome(sum(part.statistic for part in parts), sum(part.df for part in parts), np.nan, methods)


def _test_m(test: str, table: np.ndarray) -> Outcome:
    """The table has a mixture row for each state, and then a basis row for each."""
    n_states = len(table) // 2
    mixtures, bases = table[:n_states], table[n_states:]
    if not (mixtures.any() and bases.any(axis=1).all()):
        return UNTESTED
    outcome = mixture_test(*pool_mixtures(mixtures, bases))
    if test != "M.ITEC":
        return outcome
    is_next_occasion = np.arange(2 * n_states) < n_states
    return outcome._replace(z=excess(mixtures.sum(axis=0), bases, is_next_occasion))
