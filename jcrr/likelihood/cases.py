"""The distinct cases in which a function of some parameters is needed, and which of them each history has."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jcrr.likelihood.arguments import Argument
from jcrr.likelihood.hidden_markov import Rules
from jcrr.likelihood.tables import pick


class Cases(NamedTuple):
    arguments: dict[str, Argument]
    counted: Float[Array, "cell event"]
    """For `see`, 1 for each event that agrees with what was recorded. Otherwise a column of ones."""
    cell: Int[Array, "history *interval"]

    def evaluate(self, rules: Rules, stage: str, linear: Array) -> Float[Array, "cell slot state *state"]:
        values = {name: argument.values(linear) for name, argument in self.arguments.items()}
        shape = len(self.counted), max((each.shape[1] for each in values.values()), default=1)
        values = {name: jnp.broadcast_to(each, shape + each.shape[2:]) for name, each in values.items()}
        chances = rules.chances(stage, jnp, shape, values)
        return (chances * self.counted[:, None, None]).sum(axis=3) if stage == "see" else chances


def by_slot(tables: list[Array], cells: list[Array]) -> Array:
    """Each history's entries, with one slot that stands for all unless the covariate matters."""
    return jnp.concatenate([pick(table, cell) for table, cell in zip(tables, cells, strict=True)], axis=1)
