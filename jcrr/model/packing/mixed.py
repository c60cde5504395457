"""The kernel of the copies of some histories becomes that of the histories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from jcrr.formulas.steps import Steps
from jcrr.likelihood.mixed import Entries, Mixed, Normal, Shares
from jcrr.model.copies import Copies
from jcrr.model.follow_up import FollowUp
from jcrr.model.packing.arguments import after_idle, argument_of
from jcrr.model.packing.assembly import Assembly
from jcrr.model.packing.chunk import Packer
from jcrr.model.packing.padding import stack
from jcrr.model.packing.tabulation import Matrix
from jcrr.model.processes.lifelong import Lifelong

LEAST_ROWS = 128


def mix(
    inner: Assembly,
    packer: Packer,
    follow_ups: list[FollowUp],
    copies: Copies,
    lifelong: Sequence[Lifelong],
    counts: np.ndarray,
) -> Assembly:
    """All the copies of a history are in one chunk. `counts` are the animals with each history."""
    by_copy, pieces = inner.incidence.tocsr(), inner.incidence.shape[1] // inner.chunks
    chunk_of, place = np.zeros((2, copies.owner.max() + 1), np.int64)
    kernels = []
    for chunk, follow_up in enumerate(follow_ups):
        own, matrix = follow_up.histories, packer.matrix()
        kinds, owner = np.unique(copies.owner[own], return_inverse=True)
        chunk_of[kinds], place[kinds] = chunk, 1 + np.arange(len(kinds))
        entries = by_copy[own].tocoo()
        columns = entries.coords[0] + 1, entries.coords[1] % pieces, entries.data
        constant = copies.log_spacing[own]
        for each in lifelong:
            if not each.parameters:
                constant = (
                    constant - follow_up.firsts.frame([each.name])[each.name] ** 2 / 2 - np.log(2 * np.pi) / 2
                )
        weights = [_weights(each, packer, matrix, follow_up.firsts) for each in lifelong if each.parameters]
        arrays: list[Any] = [
            Entries(*(after_idle(x, 0) for x in columns)),
            after_idle(owner + 1, 0),
            after_idle(constant, 0.0),
        ]
        arrays += [weights, after_idle(np.zeros(len(kinds), bool), False)]
        kernels.append(Mixed(matrix.finish(), None, *arrays))
    kernel = stack(kernels, LEAST_ROWS)._replace(inner=inner.kernel)
    size = kernel.histories.shape[1]
    where = np.arange(len(counts)), (chunk_of * size + place)[copies.kind]
    incidence = sparse.coo_array((np.ones(len(counts)), where), shape=(len(counts), inner.chunks * size))
    effort = inner.effort + kernel.entries.copy.shape[1] // 2
    return replace(inner, kernel=kernel, incidence=incidence, weights=counts, effort=effort)


def _weights(value: Lifelong, packer: Packer, matrix: Matrix, firsts: Steps) -> Shares | Normal:
    predictors = [packer.predictors[each.name] for each in value.parameters]
    cell, rows = firsts.distinct(name for each in predictors for name in each.variables if name != value.name)
    arguments = [argument_of(each, matrix, firsts[rows], np.ones(len(rows), bool), {}) for each in predictors]
    column = firsts.frame([value.name])[value.name]
    if value.levels:
        return Shares(arguments[0], after_idle(cell + 1, 1), after_idle(column.codes.astype(np.int32), 0))
    return Normal(arguments[0], arguments[1], after_idle(cell + 1, 1), after_idle(column, value.centre))
