"""Counts for each cell, and one chi recursion for each distinct pattern of covariates."""

from typing import Any

import numpy as np

from jcrr.design.values import distinct
from jcrr.likelihood.counts import Counts
from jcrr.model.forms.chunk import Chunk, Materials, Pieces, by_level, outcomes
from jcrr.model.padding import Ragged
from jcrr.model.stretch import Stretch


def build(materials: Materials, stretch: Stretch) -> Chunk:
    rates, _, cells = materials.rates(stretch)
    steps, tail = stretch.steps, np.flatnonzero(stretch.tail)
    intervals, is_last = steps.variables.data.n_occasions - 1, stretch.is_last
    node, then = np.zeros(len(steps) + 1, np.int32), np.zeros(len(steps), np.int32)
    chosen = []
    for members in reversed(by_level(steps.interval[tail], intervals)):
        rows = tail[members]
        then[rows] = np.where(is_last[rows], 0, node[rows + 1] + 1)
        node[rows], first = distinct([column[rows] for column in (*cells, then)], len(rows))
        chosen.append(rows[first])

    rows = np.concatenate(chosen)
    levels = np.zeros((4, intervals, int(node.max()) + 1), np.int32)
    levels[:, steps.interval[rows], node[rows]] = [column[rows] for column in (*cells, then)]
    arrays: list[Any] = [Ragged(level, axis=1) for level in levels]
    heads = tail[steps.interval[tail] == steps.variables.data.last[steps.history[tail]]]
    chi = Pieces(
        Ragged(np.broadcast_to(0, levels[0].shape), 1),
        steps.history[heads],
        (steps.interval[heads], node[heads]),
    )
    return Chunk(Counts(rates, *arrays), [*outcomes(stretch, rates, cells), chi])
