"""Each history on its own, for the plain forward pass."""

from typing import Any

import numpy as np

from jcrr.likelihood.plain import History, Plain
from jcrr.model.follow_up import FollowUp
from jcrr.model.packing.chunk import Chunk, Packer, listed
from jcrr.model.packing.padding import Ragged


def build(packer: Packer, follow_up: FollowUp) -> Chunk:
    histories = follow_up.histories
    steps = follow_up.steps
    unobserved = packer.unobserved
    matrix = packer.matrix()
    table, hidden_table, cells = packer.tables(matrix, follow_up)
    data = steps.variables.data
    shape = len(histories), data.n_occasions

    def spread(column: np.ndarray) -> np.ndarray:
        dense = np.zeros((shape[0], shape[1] - 1, *column.shape[1:]), column.dtype)
        dense[np.searchsorted(histories, steps.history), steps.interval] = column
        return dense

    dynamics = None
    kind = np.zeros(len(steps), int)
    initial_kind = np.full(shape[0], -1)
    recorded, features = np.ones(shape, bool), np.zeros((*shape, 1))
    if unobserved is not None:
        dynamics, kind, initial_kind = packer.moves(matrix, follow_up)
        recorded = unobserved.recorded[histories]
        features = unobserved.features(unobserved.values[histories])
        # With neither a value nor a later interval, a first capture says nothing.
        recorded[np.arange(shape[0]), data.first[histories]] |= ~np.isin(histories, steps.history)
    followed = spread(np.ones(len(steps), bool))
    columns = (
        spread(follow_up.event),
        followed,
        data.first[histories],
        recorded,
        features,
        spread(cells.T),
        spread(kind),
    )
    arrays: list[Any] = [Ragged(array) for array in (*columns, initial_kind)]
    plain = Plain(matrix.finish(), table, hidden_table, dynamics, History(*arrays))
    return Chunk(plain, [listed(shape[0], histories, np.arange(shape[0]))])
