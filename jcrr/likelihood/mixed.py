"""Any kernel, summed over the values that an animal keeps for life and that were not seen.

The inner kernel follows a copy of each history for each value. A history's probability is the sum over its
copies of a weight times the copy's probability. The gradient is then the inner one, with each copy counted by
its chance given the history. The Hessian is the inner one likewise, plus the variance of the copies' scores.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jcrr.likelihood.arguments import Argument
from jcrr.likelihood.links import IMPOSSIBLE, safe_log
from jcrr.likelihood.tables import gram, pick


class Shares(NamedTuple):
    """The weight of each copy's level of a factor."""

    shares: Argument
    cell: Int[Array, " copy"]
    level: Int[Array, " copy"]

    def log_weights(self, linear: Array) -> Array:
        table = self.shares.values(linear)
        return pick(safe_log(table).ravel(), self.cell * table.shape[-1] + self.level)


class Normal(NamedTuple):
    """The density of each copy's value of a number."""

    mean: Argument
    sd: Argument
    cell: Int[Array, " copy"]
    value: Float[Array, " copy"]

    def log_weights(self, linear: Array) -> Array:
        mean, sd = (pick(each.values(linear)[:, 0], self.cell) for each in (self.mean, self.sd))
        return -0.5 * ((self.value - mean) / sd) ** 2 - jnp.log(sd) - 0.5 * math.log(2 * math.pi)


class Entries(NamedTuple):
    """How many times each copy has each of the inner kernel's pieces."""

    copy: Int[Array, " entry"]
    piece: Int[Array, " entry"]
    times: Float[Array, " entry"]


class Mixed(NamedTuple):
    """The pieces are the histories. History 0 and copy 0 are idle, and take the padding."""

    matrix: Float[Array, "row coefficient"]
    inner: Any
    entries: Entries
    owner: Int[Array, " copy"]
    constant: Float[Array, " copy"]
    """The part of each copy's log weight that no coefficient changes."""
    weights: list[Shares | Normal]
    histories: Array
    """Only its length matters."""

    def log_pieces(self, z: Float[Array, " coefficient"]) -> Float[Array, " history"]:
        return self._combined(self.log_copies(z))[0]

    def gradient(self, z: Array, counts: Array) -> tuple[Array, Array]:
        pieces = self.inner.log_pieces(z)
        logs, chances = self._combined(self._of_pieces(pieces) + self._log_weights(z))
        expected = pick(counts, self.owner) * chances
        inner = self.inner.gradient(z, self._inner_counts(expected, len(pieces)))[1]
        return counts @ logs, inner + jax.grad(lambda x: expected @ self._log_weights(x))(z)

    def hessian(self, z: Array, counts: Array) -> tuple[Array, Array, Array]:
        slopes, pieces = jax.jacfwd(lambda x: (self.inner.log_pieces(x),) * 2, has_aux=True)(z)
        logs, chances = self._combined(self._of_pieces(pieces) + self._log_weights(z))
        expected = pick(counts, self.owner) * chances
        scores = self._of_pieces(slopes) + jax.jacfwd(self._log_weights)(z)
        means = jax.ops.segment_sum(chances[:, None] * scores, self.owner, len(self.histories))
        hessian = (
            self.inner.hessian(z, self._inner_counts(expected, len(pieces)))[2]
            + jax.hessian(lambda x: expected @ self._log_weights(x))(z)
            + gram(scores - pick(means, self.owner), expected)
        )
        return counts @ logs, counts @ means, hessian

    def log_copies(self, z: Array) -> Float[Array, " copy"]:
        return self._of_pieces(self.inner.log_pieces(z)) + self._log_weights(z)

    def chances(self, z: Array) -> Float[Array, " copy"]:
        """Of each copy, given its history."""
        return self._combined(self.log_copies(z))[1]

    def _log_weights(self, z: Array) -> Array:
        return sum((each.log_weights(self.matrix @ z) for each in self.weights), self.constant)

    def _of_pieces(self, per_piece: Array) -> Array:
        copy, piece, times = self.entries
        terms = pick(per_piece, piece) * times.reshape(-1, *[1] * (per_piece.ndim - 1))
        return jax.ops.segment_sum(terms, copy, len(self.owner))

    def _inner_counts(self, expected: Array, size: int) -> Array:
        copy, piece, times = self.entries
        return jax.ops.segment_sum(times * pick(expected, copy), piece, size)

    def _combined(self, log_copies: Array) -> tuple[Array, Array]:
        size = len(self.histories)
        log_copies = jnp.maximum(log_copies, IMPOSSIBLE)
        top = jnp.maximum(
            jax.ops.segment_max(jax.lax.stop_gradient(log_copies), self.owner, size), IMPOSSIBLE
        )
        scaled = jnp.exp(log_copies - pick(top, self.owner))
        totals = jax.ops.segment_sum(scaled, self.owner, size)
        totals = jnp.where(totals > 0, totals, 1.0)
        return top + jnp.log(totals), scaled / pick(totals, self.owner)
