"""Each history on its own, for the plain forward pass."""

from typing import Any

import numpy as np

from jcrr.likelihood.plain import History, Plain
from jcrr.model.forms.chunk import Chunk, Materials, listed
from jcrr.model.padding import Ragged
from jcrr.model.stretch import Stretch


def build(materials: Materials, stretch: Stretch) -> Chunk:
    rates, hidden_rates, cells = materials.rates(stretch)
    histories, steps, unobserved = stretch.histories, stretch.steps, materials.unobserved
    data = steps.variables.data
    shape = len(histories), data.n_occasions

    def spread(column: np.ndarray) -> np.ndarray:
        dense = np.zeros((shape[0], shape[1] - 1), column.dtype)
        dense[np.searchsorted(histories, steps.history), steps.interval] = column
        return dense

    dynamics, kind, initial_kind = None, np.zeros(len(steps), int), np.full(shape[0], -1)
    recorded, values = np.ones(shape, bool), np.zeros(shape)
    if unobserved is not None:
        dynamics, kind, initial_kind = materials.moves(stretch)
        recorded, values = unobserved.recorded[histories], unobserved.values[histories]
        # With neither a value nor a later interval, a first capture says nothing.
        recorded[np.arange(shape[0]), data.first[histories]] |= ~np.isin(histories, steps.history)
    followed = np.ones(len(steps), bool)
    columns = spread(stretch.event), spread(followed), data.first[histories], recorded, values
    arrays: list[Any] = [Ragged(array) for array in (*columns, *map(spread, (*cells, kind)), initial_kind)]
    plain = Plain(rates, hidden_rates, dynamics, History(*arrays))
    return Chunk(plain, [listed(shape[0], histories, np.arange(shape[0]))])
