"""The one objective behind every method: counts times the log-probabilities of a kernel's pieces."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


class Kernel(Protocol):
    """A tree of arrays. A history's probability is a product of its pieces."""

    def log_pieces(self, theta: Float[Array, " coefficient"]) -> Float[Array, " piece"]: ...


class Objective(NamedTuple):
    kernel: Any
    """A `Kernel` whose arrays have a leading axis over chunks of histories."""
    counts: Float[Array, "chunk piece"]

    def log_likelihood(self, theta: Float[Array, " coefficient"]) -> Float[Array, ""]:
        def one(kernel: Kernel, counts: Array) -> Array:
            return counts @ kernel.log_pieces(theta)

        return self.total(one if len(self.counts) == 1 else jax.checkpoint(one))

    def value_and_grad(self, theta: Float[Array, " coefficient"]) -> tuple[Array, Array]:
        return self.total(
            lambda kernel, counts: jax.value_and_grad(lambda x: counts @ kernel.log_pieces(x))(theta)
        )

    def total(self, function: Callable[[Any, Array], Any]) -> Any:
        """The sum over chunks, one at a time, so that memory does not grow with their number."""
        return jax.tree.map(
            lambda each: each.sum(axis=0), each_chunk(lambda part: function(*part), tuple(self))
        )


def each_chunk(function: Callable[[Any], Any], chunks: Any) -> Any:
    if len(jax.tree.leaves(chunks)[0]) > 1:
        return jax.lax.map(function, chunks)
    return jax.tree.map(lambda out: jnp.expand_dims(out, 0), function(jax.tree.map(lambda x: x[0], chunks)))


def log_pieces(kernel: Any, theta: Float[Array, " coefficient"]) -> Float[Array, "chunk piece"]:
    return each_chunk(lambda one: one.log_pieces(theta), kernel)
