"""The one objective behind every method: counts times the log-probabilities of a kernel's pieces."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


class Kernel(Protocol):
    """A tree of arrays. A history's probability is a product of its pieces.

    A new kernel needs only `log_pieces`: the other two can call `automatic_gradient` and `automatic_hessian`.
    """

    def log_pieces(self, z: Float[Array, " coefficient"]) -> Float[Array, " piece"]: ...

    def gradient(self, z: Array, counts: Array) -> tuple[Array, Array]:
        """`counts @ log_pieces(z)` and its gradient."""

    def hessian(self, z: Array, counts: Array) -> tuple[Array, Array, Array]:
        """The same two, and the Hessian."""


def automatic_gradient(kernel: Kernel, z: Array, counts: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda x: counts @ kernel.log_pieces(x))(z)


def automatic_hessian(kernel: Kernel, z: Array, counts: Array) -> tuple[Array, Array, Array]:
    (value, gradient), change = jax.linearize(lambda x: kernel.gradient(x, counts), z)
    return (
        value,
        gradient,
        jax.lax.map(lambda direction: change(direction)[1], jnp.eye(len(z), dtype=z.dtype)),
    )


class Objective(NamedTuple):
    """Sums over chunks of histories, one at a time, so that memory does not grow with their number."""

    kernel: Any
    """A `Kernel` whose arrays have a leading axis over the chunks."""
    counts: Float[Array, "chunk piece"]

    def value(self, z: Float[Array, " coefficient"]) -> Float[Array, ""]:
        return self._total(lambda kernel, counts: counts @ kernel.log_pieces(z))

    def gradient(self, z: Float[Array, " coefficient"]) -> tuple[Array, Array]:
        return self._total(lambda kernel, counts: kernel.gradient(z, counts))

    def hessian(self, z: Float[Array, " coefficient"]) -> tuple[Array, Array, Array]:
        return self._total(lambda kernel, counts: kernel.hessian(z, counts))

    def _total(self, function: Callable[[Kernel, Array], Any]) -> Any:
        return jax.tree.map(
            lambda each: each.sum(axis=0), _each_chunk(lambda part: function(*part), tuple(self))
        )


@jax.custom_jvp
def differentiable_value(objective: Objective, z: Float[Array, " coefficient"]) -> Float[Array, ""]:
    """`objective.value(z)`, for code that differentiates it in z: JAX then uses the kernel's own gradient."""
    return objective.value(z)


@differentiable_value.defjvp
def _along(primals: tuple[Objective, Array], tangents: tuple[Any, Array]) -> tuple[Array, Array]:
    value, gradient = primals[0].gradient(primals[1])
    return value, gradient @ tangents[1]


def log_pieces(kernel: Any, z: Float[Array, " coefficient"]) -> Float[Array, "chunk piece"]:
    return _each_chunk(lambda one: one.log_pieces(z), kernel)


def _each_chunk(function: Callable[[Any], Any], chunks: Any) -> Any:
    if len(jax.tree.leaves(chunks)[0]) > 1:
        return jax.lax.map(function, chunks)
    single = jax.tree.map(lambda array: jax.lax.squeeze(array, (0,)), chunks)
    return jax.tree.map(lambda out: jnp.expand_dims(out, 0), function(single))
