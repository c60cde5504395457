"""Coefficients become rates, once for each distinct cell."""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jcrr.likelihood.links import LOG_RATE, TINY, log_complement

FREE = 1.0  # no log-probability is positive, so this marks a cell that is not fixed


class Block(NamedTuple):
    """Some terms, evaluated on their own distinct rows. `value` runs over the hidden values, if any."""

    matrix: Float[Array, "row #value column"]
    columns: Int[Array, " column"]
    rows: Int[Array, " cell"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Table:
    blocks: tuple[Block, ...]
    fixed: Float[Array, "cell value"]
    """The log of a fixed rate, or FREE."""
    power: Float[Array, "cell 1"] | None
    """The interval's length, for survival."""
    link: str = field(metadata={"static": True})

    def linear(self, theta: Float[Array, " coefficient"]) -> Float[Array, "cell value"]:
        eta = jnp.zeros_like(self.fixed)
        for block in self.blocks:
            eta += pick(block.matrix @ pick(theta, block.columns), block.rows)
        return eta

    def real(self, theta: Float[Array, " coefficient"]) -> Float[Array, " cell"]:
        """A parameter that is no probability. Without terms, `fixed` holds its value."""
        return (self.linear(theta) if self.blocks else self.fixed)[:, 0]

    def log_rates(self, theta: Float[Array, " coefficient"]) -> tuple[Array, Array]:
        """The logs of each rate and of its complement."""
        log_rate = self.fixed
        if self.blocks:
            free = LOG_RATE[self.link](self.linear(theta))
            # Only a fixed rate is exactly 1. An estimate that overshoots stays possible, and can come back.
            log_rate = jnp.where(log_rate > 0, jnp.where(free < -1e10 * TINY, free, -1e10 * TINY), log_rate)
        if self.power is not None:
            log_rate = log_rate * self.power
        return log_rate, log_complement(log_rate)


class LogRates(NamedTuple):
    survive: Array
    die: Array
    seen: Array
    missed: Array
    found: Array
    lost: Array


class Rates(NamedTuple):
    phi: Table
    p: Table
    r: Table

    def logs(self, theta: Float[Array, " coefficient"]) -> LogRates:
        return LogRates(*self.phi.log_rates(theta), *self.p.log_rates(theta), *self.r.log_rates(theta))

    def scalar_logs(self, theta: Float[Array, " coefficient"]) -> LogRates:
        return LogRates(*(log[:, 0] for log in self.logs(theta)))


def pick(array: Array, index: Array) -> Array:
    """`array[index]` for indices known to be in range, which compiles to much less."""
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
