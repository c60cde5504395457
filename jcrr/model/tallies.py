"""What a model expects of an animal with given covariates, whatever its history."""

from dataclasses import dataclass
from operator import itemgetter
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jaxtyping import Array

from jcrr.formulas.steps import Variables
from jcrr.model.census import ghosts, packing
from jcrr.model.census.windows import windows
from jcrr.model.model import Model
from jcrr.model.packing.assembly import Assembly
from jcrr.model.processes.lifelong import USUAL_NODES
from jcrr.runtime.compiling import Program


class Chances(NamedTuple):
    """Averaged over the hidden values. The last three are [ghost, session]."""

    seen: np.ndarray
    """[ghost]: of being seen in time to be in the data."""
    there: np.ndarray
    arrives: np.ndarray
    caught: np.ndarray
    """Of being caught in the session, if it is there. Only a model without `Stay` has this."""


@dataclass(frozen=True)
class Tallies:
    assembly: Assembly
    ghost: np.ndarray
    """For each history, the row of the animals that are like it."""

    def at(self, z: np.ndarray) -> Chances:
        """In the model's scaled coordinates."""
        pieces = _tallies(self.assembly.kernel, self.assembly.pad_point(z))
        table = pieces.reshape(-1, pieces.shape[-1])[self.assembly.incidence.coords[1]]
        return Chances(np.minimum(table[:, 0], 1.0), *np.split(table[:, 1:], 3, axis=1))


@Program
def _tallies(kernel: Any, z: Array) -> Array:
    if len(kernel.matrix) == 1:
        return jax.tree.map(itemgetter(0), kernel).tallies(z)  # type: ignore[no-any-return]
    return jax.lax.map(lambda chunk: chunk.tallies(z), kernel)  # type: ignore[no-any-return]


_KNOWN: WeakKeyDictionary[Model, Tallies] = WeakKeyDictionary()


def tallies_of(model: Model) -> Tallies:
    """Of a model that counts the animals."""
    if model not in _KNOWN:
        census, nodes = model.family.census, model.nodes or USUAL_NODES
        assert census is not None
        copies = ghosts.copied(model.data, census, model.lifelong, model.mentions, nodes, only_ghosts=True)
        follow_ups = windows(Variables(copies.data), census, copies.owner)
        kinds = np.arange(copies.owner.max() + 1)
        assembly = packing.of_kinds(model.packer, follow_ups, copies, model.lifelong, kinds)
        _KNOWN[model] = Tallies(assembly, copies.ghost)
    return _KNOWN[model]
