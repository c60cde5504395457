"""The 2 x k tables of tests 2 and 3, and U-CARE's test of independence in one of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

LOW = 2  # an expected count below this is too small for Pearson's statistic


class Independence(NamedTuple):
    statistic: float
    df: int
    z: float
    """For a 2 x 2 table: the statistic's root, positive if the first cell exceeds its expected count."""
    method: str


def tables(
    seen: np.ndarray, unsampled: np.ndarray, counts: np.ndarray, removed: np.ndarray
) -> Iterator[tuple[str, int, np.ndarray]]:
    """Yield (test, occasion, table) for one group's live captures, from the last occasion back.

    The first row holds the previously marked animals in test 3, and the missed ones in test 2.
    Only animals with the same sampled occasions ahead of them can be compared, so each such
    schedule has its own table, whose columns are its sampled occasions.
    """
    n_histories, never = seen.shape
    first = seen.argmax(axis=1)
    next_seen = np.full(n_histories, never)
    schedule = np.zeros(n_histories, dtype=np.int64)
    for now in range(never - 2, 0, -1):
        next_seen[seen[:, now + 1]] = now + 1
        if unsampled[:, now + 1].any():
            schedule = pd.factorize(2 * schedule + unsampled[:, now + 1])[0]
        for rows in _split(np.flatnonzero((first <= now) & ~unsampled[:, now]), schedule):
            ahead = now + 1 + np.flatnonzero(~unsampled[rows[0], now + 1 :])
            caught, when, animals = seen[rows, now], next_seen[rows], counts[rows]
            released = caught & ~(removed[rows] & (when == never))
            is_new = first[rows] == now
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


def _split(rows: np.ndarray, schedule: np.ndarray) -> list[np.ndarray]:
    if not len(rows):
        return []
    rows = rows[np.argsort(schedule[rows], kind="stable")]
    return np.split(rows, 1 + np.flatnonzero(np.diff(schedule[rows])))


def independence(table: np.ndarray) -> Independence:
    """Pool a 2 x k table of counts, then test whether its two rows have the same distribution."""
    untestable = Independence(0.0, 0, np.nan, "none")
    if not table.any(axis=1).all():
        return untestable
    table = pool(table)
    if not table.any(axis=0).all():
        return untestable
    expected = np.outer(table.sum(axis=1) / table.sum(), table.sum(axis=0))
    if _sparse(table):
        # Pooling leaves a table sparse only at two columns, so the chi-square is a squared normal.
        statistic = special.ndtri_exp(fisher_log_p(table) - np.log(2)) ** 2
        method = "Fisher"
    else:
        statistic = ((table - expected) ** 2 / expected).sum()
        method = "Pearson"
    df = table.shape[1] - 1
    z = np.sign(table[0, 0] - expected[0, 0]) * np.sqrt(statistic) if df == 1 else np.nan
    return Independence(float(statistic), df, float(z), method)


def pool(table: np.ndarray) -> np.ndarray:
    """Merge end columns, the thinner end after the first merge, until no expected count is low."""
    step = 1
    while table.shape[1] > 2 and _sparse(table):
        table = np.column_stack([table[:, :-2], table[:, -2:].sum(axis=1)])
        if table[:, 0].sum() < table[:, -1].sum():
            table, step = table[:, ::-1], -step
    return table[:, ::step]


def _sparse(table: np.ndarray) -> bool:
    # In whole numbers, so that rounding cannot make an expected count of exactly 2 low.
    return int(table.sum(axis=1).min()) * int(table.sum(axis=0).min()) < LOW * int(table.sum())


def fisher_log_p(table: np.ndarray) -> float:
    """Fisher's two-sided test of a 2 x 2 table: the log-probability of the tables no likelier than it."""
    (a, b), (c, d) = table.astype(float)
    shifts = np.arange(-min(a, d), min(b, c))
    # Ratios of neighbouring tables keep the precision that factorials of large counts would lose.
    ratios = (b - shifts) * (c - shifts) / ((a + shifts + 1) * (d + shifts + 1))
    log_weights = np.concatenate([[0.0], np.cumsum(np.log(ratios))])
    # The margin keeps tables that tie with the observed one.
    extreme = log_weights <= log_weights[int(min(a, d))] + 1e-7
    return float(special.logsumexp(log_weights[extreme]) - special.logsumexp(log_weights))
