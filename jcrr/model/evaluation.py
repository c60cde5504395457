"""The likelihood for a user's own JAX code, in double precision whatever the caller's setting."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jcrr.errors import ModelError
from jcrr.likelihood.arrays import or_minus_infinity
from jcrr.likelihood.objective import Objective, differentiable_value, log_pieces
from jcrr.model.packing.assembly import Assembly


def log_likelihood(assembly: Assembly, unscaling: np.ndarray, theta: Any, weights: Any) -> Array:
    theta = _vector("theta", theta, len(unscaling), "each of `parameter_names`")
    point = _padded_point(assembly, unscaling)
    if weights is None:
        return _in_double(lambda x: _total(assembly.objective, point(x)), theta)
    weights = _vector("weights", weights, len(assembly.weights), "each history")
    return _in_double(lambda x, w: or_minus_infinity(w @ _each(assembly, point(x))), theta, weights)


def log_histories(assembly: Assembly, unscaling: np.ndarray, theta: Any) -> Array:
    theta = _vector("theta", theta, len(unscaling), "each of `parameter_names`")
    point = _padded_point(assembly, unscaling)
    return _in_double(lambda x: or_minus_infinity(_each(assembly, point(x))), theta)


def _padded_point(assembly: Assembly, unscaling: np.ndarray) -> Callable[[Array], Array]:
    """From the coefficients to the kernel's z."""
    scaled, origin = assembly.pad(unscaling.T), assembly.pad_point(np.zeros(len(unscaling)))
    return lambda theta: theta @ scaled + origin


@jax.jit
def _total(objective: Objective, z: Array) -> Array:
    return or_minus_infinity(differentiable_value(objective, z))


@jax.jit(static_argnames="histories")
def _sum_pieces(kernel: Any, z: Array, history: Array, piece: Array, times: Array, histories: int) -> Array:
    return jax.ops.segment_sum(log_pieces(kernel, z).ravel()[piece] * times, history, histories)


def _each(assembly: Assembly, z: Array) -> Array:
    return _sum_pieces(
        assembly.kernel, z, *assembly.incidence.coords, assembly.incidence.data, len(assembly.weights)
    )


def _vector(name: str, given: Any, size: int, each: str) -> Any:
    vector = given if isinstance(given, jax.Array) else np.asarray(given, float)
    if vector.shape != (size,):
        raise ModelError(f"`{name}` needs {size} values, one for {each}, but has shape {vector.shape}.")
    return vector


def _in_double(function: Callable[..., Array], *arguments: Any) -> Array:
    traced = any(isinstance(argument, jax.core.Tracer) for argument in arguments)  # type: ignore[attr-defined]
    if jax.config.jax_enable_x64 or not traced:  # type: ignore[attr-defined]
        with jax.enable_x64():
            return function(*(jnp.asarray(argument, jnp.float64) for argument in arguments))
    return _narrowed(function)(*(jnp.asarray(argument, jnp.float32) for argument in arguments))


def _narrowed(wide: Callable[..., Array]) -> Callable[..., Array]:
    """Single precision outside and double inside, under any of JAX's transformations.

    JAX may transform a function after it has returned, and so outside `enable_x64`. Each rule here therefore
    transforms the wide function itself, and narrows the result again.
    """

    @jax.custom_batching.custom_vmap
    def call(*arguments: Array) -> Array:
        with jax.enable_x64():
            return wide(*(argument.astype(jnp.float64) for argument in arguments)).astype(jnp.float32)

    @call.def_vmap
    def batched(size: int, is_batched: list[bool], *arguments: Array) -> tuple[Array, bool]:
        return _narrowed(jax.vmap(wide, [0 if each else None for each in is_batched]))(*arguments), True

    def along(arguments: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
        value = narrow(*arguments)
        jacobian: Any = jax.jacfwd if value.ndim else jax.grad
        changes = [
            jnp.tensordot(_narrowed(jacobian(wide, at))(*arguments), tangent, tangent.ndim)
            for at, tangent in enumerate(tangents)
            if not isinstance(tangent, jax.custom_derivatives.SymbolicZero)
        ]
        return value, sum(changes, jnp.zeros_like(value))

    narrow = jax.custom_jvp(lambda *arguments: call(*arguments))
    narrow.defjvp(along, symbolic_zeros=True)
    return narrow
