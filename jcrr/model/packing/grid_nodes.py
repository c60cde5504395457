"""The steps that start from a missing value become nodes, which segments that go on alike share."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jcrr.formulas.values import distinct
from jcrr.likelihood.grid_nodes import CROSSING, END, LANDING, NODE_CLASSES, Crossings, Landings
from jcrr.model.packing import seating
from jcrr.model.packing.itinerary import Itinerary, shared
from jcrr.model.packing.padding import Ragged


class Cells(NamedTuple):
    """For each step, on the grid or else at recorded values."""

    see: np.ndarray
    move: np.ndarray
    step: np.ndarray


class NodeBuilder:
    """All the chunks take the tiling that suits the first."""

    tiling: tuple[int, int] | None = None

    def __call__(
        self, way: Itinerary, cells: Cells, beginning: np.ndarray, to: np.ndarray
    ) -> tuple[Any, Landings, Crossings, np.ndarray]:
        """For segments with these first steps and last states: the nodes, and the one that each enters."""
        ending, classes = way.ending[beginning], len(NODE_CLASSES)
        lands, node = way.known_end[ending], np.zeros(len(beginning), np.int64)
        index, (ends,) = shared(cells.see[ending[~lands]])
        node[~lands] = index * classes + END

        last = ending[lands]
        types, columns = shared(cells.see[last - 1], cells.move[last], cells.step[last], to[lands])
        index, own = shared(types, way.value[last])
        node[lands] = index * classes + LANDING
        landings = Landings(*_finely(columns), *_finely(own))

        crosses = np.flatnonzero(~way.begins & ~way.known_end)
        kind, step_type = np.zeros((2, len(way.history)), np.int64)
        kind[crosses], (steps,) = shared(cells.step[crosses])
        may_stop = way.is_quiet[crosses]
        step_type[crosses], columns = shared(
            cells.see[crosses - 1],
            cells.move[crosses],
            kind[crosses],
            cells.see[crosses] * may_stop,
            may_stop,
        )
        closing, made, count = ending - lands, [np.zeros((2, 0), np.int64)], 0
        active = np.flatnonzero(closing > beginning)
        while active.size:
            keys = np.array([step_type[closing[active]], node[active]])
            index, first = distinct(list(keys), len(active))
            node[active] = (count + index) * classes + CROSSING
            made.append(keys[:, first])
            closing, count = closing - 1, count + len(first)
            active = active[closing[active] > beginning[active]]
        types, then = np.hstack(made)
        # Kind 0 is idle, and would cost a matrix.
        columns[2] = Ragged(np.maximum(columns[2].array - 1, 0))
        steps = Ragged(steps.array[min(1, len(crosses)) :], step=1)
        kinds = columns[2].array[types]
        self.tiling = self.tiling or seating.choose_tiling(kinds, len(made) - 1)
        needs = np.where(then % classes == CROSSING, then // classes, -1)
        seat, size = seating.seat(kinds, needs, *self.tiling)

        def seated(code: np.ndarray) -> np.ndarray:
            code, crossing = code.copy(), code % classes == CROSSING
            code[crossing] = seat[code[crossing] // classes] * classes + CROSSING
            return code

        table = np.zeros((3, size), np.int64)
        table[:, seat] = kinds, types, seated(then)
        kinds, types, then = table.reshape(3, -1, *self.tiling)
        rounds: list[Any] = [Ragged(each, step=2) for each in (kinds[..., 0], types, then)]
        crossings = Crossings(*_finely(columns), steps, *rounds)  # type: ignore[call-arg]
        return _finely([ends])[0], landings, crossings, seated(node)


def _finely(arrays: list[Ragged]) -> list[Any]:
    """Each of these entries spans the grid, so padding is dear."""
    return [replace(each, step=8) for each in arrays]
