"""Counts for each cell, and one chi recursion for each distinct pattern of covariates."""

from typing import Any

import numpy as np

from jcrr.formulas.values import distinct, members
from jcrr.likelihood.counts import Counts
from jcrr.model.follow_up import FollowUp
from jcrr.model.packing.chunk import Chunk, Packer, Pieces
from jcrr.model.packing.padding import Ragged
from jcrr.model.packing.rate_tables import known_factors, tables


def build(packer: Packer, follow_up: FollowUp) -> Chunk:
    matrix = packer.matrix()
    table, _, cells = tables(packer, matrix, follow_up)
    steps = follow_up.steps
    tail = np.flatnonzero(follow_up.tail)
    data = follow_up.steps.variables.data
    node = np.zeros(len(steps) + 1, np.int32)
    then = np.zeros(len(steps), np.int32)
    is_last = follow_up.is_last
    chosen = []
    for own in reversed(members(steps.interval[tail], data.n_occasions - 1)):
        rows = tail[own]
        then[rows] = np.where(is_last[rows], 0, node[rows + 1] + 1)
        node[rows], first = distinct([*cells[:, rows], then[rows]], len(rows))
        chosen.append(rows[first])

    rows = np.concatenate(chosen)
    shape = (data.n_occasions - 1, int(node.max()) + 1)
    factors = np.zeros((*shape, 2, 2), np.int32)
    following = np.zeros(shape, np.int32)
    (survival, recapture, recovery), at = 2 * cells[:, rows], (steps.interval[rows], node[rows])
    factors[at] = np.array([[survival + 1, recovery + 1], [survival, recapture + 1]]).transpose(2, 0, 1)
    following[at] = then[rows]
    step = 16 if data.n_occasions <= 12 else 4  # in a short study, most formulas then give one shape
    arrays: list[Any] = [Ragged(array, axis=1, step=step) for array in (factors, following)]
    heads = np.flatnonzero(follow_up.tail & (follow_up.is_first | ~np.roll(follow_up.tail, 1)))
    like = Ragged(np.broadcast_to(0, shape), axis=1, step=step)
    chi = Pieces(like, steps.history[heads], (steps.interval[heads], node[heads]))
    return Chunk(Counts(matrix.finish(), table, *arrays), [known_factors(follow_up, table, cells), chi])
