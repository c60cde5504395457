"""The likelihood for a user's own JAX code, in double precision whatever the caller's setting."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jcrr.errors import ModelError
from jcrr.likelihood.arrays import possible
from jcrr.likelihood.objective import Objective, log_pieces
from jcrr.model.assembly import Assembly


def log_likelihood(assembly: Assembly, size: int, theta: Any, weights: Any) -> Array:
    theta = _vector("theta", theta, size, "each of `parameter_names`")
    if weights is None:
        return _in_double(lambda x: _total(assembly.objective, _pad(x, assembly.size)), theta)
    weights = _vector("weights", weights, len(assembly.weights), "each history")
    return _in_double(lambda x, w: possible(w @ _each(assembly, x)), theta, weights)


def log_histories(assembly: Assembly, size: int, theta: Any) -> Array:
    theta = _vector("theta", theta, size, "each of `parameter_names`")
    return _in_double(lambda x: possible(_each(assembly, x)), theta)


@jax.jit
def _total(objective: Objective, theta: Array) -> Array:
    return possible(objective.log_likelihood(theta))


@jax.jit(static_argnames="histories")
def _sum_pieces(kernel: Any, theta: Array, history: Array, piece: Array, histories: int) -> Array:
    return jax.ops.segment_sum(log_pieces(kernel, theta).ravel()[piece], history, histories)


def _each(assembly: Assembly, theta: Array) -> Array:
    history, piece = assembly.incidence.coords
    return _sum_pieces(assembly.kernel, _pad(theta, assembly.size), history, piece, len(assembly.weights))


def _pad(theta: Array, size: int) -> Array:
    return jnp.pad(theta, (0, size - len(theta)))


def _vector(name: str, given: Any, size: int, each: str) -> Any:
    vector = given if isinstance(given, jax.Array) else np.asarray(given, float)
    if vector.shape != (size,):
        raise ModelError(f"`{name}` needs {size} values, one for {each}, but has shape {vector.shape}.")
    return vector


def _in_double(function: Callable[..., Array], *arguments: Any) -> Array:
    def wide(*narrow: Any) -> Array:
        with jax.enable_x64():
            return function(*(jnp.asarray(argument, jnp.float64) for argument in narrow))

    if jax.config.jax_enable_x64 or not any(isinstance(argument, jax.core.Tracer) for argument in arguments):  # type: ignore[attr-defined]
        return wide(*arguments)
    return _narrowed(wide)(*(jnp.asarray(argument, jnp.float32) for argument in arguments))


def _narrowed(wide: Callable[..., Any]) -> Callable[..., Any]:
    """Single precision outside and double inside, derivatives included.

    JAX transposes a function after it has returned, and so outside `enable_x64`. Stating the backward pass
    lets it run inside.
    """

    def narrow(*arguments: Array) -> Any:
        with jax.enable_x64():
            return jax.tree.map(lambda out: out.astype(jnp.float32), wide(*arguments))

    def backward(arguments: tuple[Array, ...], cotangent: Any) -> Any:
        with jax.enable_x64():
            return jax.vjp(narrow, *arguments)[1](cotangent)

    wrapped = jax.custom_vjp(narrow)
    wrapped.defvjp(lambda *arguments: (narrow(*arguments), arguments), backward)
    return wrapped
