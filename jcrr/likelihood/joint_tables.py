"""What a family and its covariate's process give for each distinct case, and how a normal step changes.

A step's log density is a quadratic in the value x at which it ends. A small change in the step therefore
multiplies the density by a polynomial in x, whose coefficients are those of `expansion`. An integral over x
changes by the same coefficients times its moments. Derivatives can thus be taken in small tables of
coefficients, and never in the grid-by-grid matrices.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jcrr.likelihood.covariate_steps import WIDEST_LOG_SD
from jcrr.likelihood.hidden_markov import Rules
from jcrr.likelihood.links import IMPOSSIBLE
from jcrr.likelihood.tables import pick

FOR_VALUE, FOR_GRADIENT, FOR_HESSIAN = 1, 3, 5  # how many moments each needs


class Tables(NamedTuple):
    """Each list has the cases at recorded values first and those on the grid last, which may be the same."""

    start: list[Float[Array, "cell slot state"]]
    move: list[Float[Array, "cell slot state state"]]
    see: list[Float[Array, "cell slot state"]]
    """Cell 0 is 1, and stands where nothing is to be seen."""
    steps: list[Float[Array, "cell slot source 3"]]
    initial: Float[Array, "cell state 2"] | None
    """The mean and the log SD at first capture."""


class Normal(NamedTuple):
    mean: Array
    log_sd: Array

    @classmethod
    def after(cls, step: Float[Array, "*case 3"], value: Array) -> "Normal":
        slope, shift, log_sd = jnp.unstack(step, axis=-1)
        return cls(*jnp.broadcast_arrays(slope * value + shift, log_sd))


def powers(values: Float[Array, " value"], grid: Array, orders: int) -> Float[Array, "order value"]:
    """Of the values, on a scale on which the grid runs from -1 to 1."""
    scaled = _scaled(values, grid)
    return jnp.stack([scaled**order for order in range(orders)])


def expansion(normal: Normal, around: Normal, grid: Array, orders: int) -> list[Array]:
    """The coefficients of one density over another, exact to the second derivative where they are equal."""
    if orders == FOR_VALUE:
        return [jnp.ones_like(normal.mean)]
    constant, linear, square = map(_change, _natural(normal, grid), _natural(around, grid))
    terms = [
        1 + constant + constant**2 / 2,
        (1 + constant) * linear,
        (1 + constant) * square + linear**2 / 2,
        linear * square,
        square**2 / 2,
    ]
    return terms[:orders]


def followed_states(rules: Rules) -> np.ndarray:
    """Those that the grid holds: the living, and then the dead unless nothing more is ever seen of them."""
    living, dead = np.flatnonzero(rules.alive), np.flatnonzero(np.logical_not(rules.alive))
    return living if set(dead) <= set(rules.silent_states) else np.concatenate([living, dead])


def falling_silent(rules: Rules, move: Float[Array, "*case state"], see: Array) -> Float[Array, " *case"]:
    """The chance of moving to a state that is not followed, and of what is seen on arriving there."""
    silent = np.setdiff1d(np.arange(len(rules.alive)), followed_states(rules))
    return sum((move[..., at] * see[..., at] for at in silent), jnp.zeros_like(move[..., 0]))


def locate(code: Int[Array, " *any"], sizes: list[int]) -> Array:
    """A position in several arrays laid end to end, from `position in one * arrays + which array`."""
    openings = jnp.asarray(np.cumsum([0, *sizes[:-1]]), code.dtype)
    return code // len(sizes) + pick(openings, code % len(sizes))


def log_of(chance: Array) -> Array:
    """Its derivatives stay finite however small the chance."""
    is_positive = chance > float(jnp.finfo(chance.dtype).tiny) ** 0.9
    chance = jnp.where(is_positive, chance, 1.0)
    size = jax.lax.stop_gradient(chance)
    return jnp.where(is_positive, jnp.log(chance * (1 / size)) + jnp.log(size), IMPOSSIBLE)


def _scaled(values: Array, grid: Array) -> Array:
    return (2 * values - grid[0] - grid[-1]) / (grid[-1] - grid[0])


def _natural(normal: Normal, grid: Array) -> tuple[Array, Array, Array]:
    mean, log_sd = _scaled(normal.mean, grid), jnp.clip(normal.log_sd, -WIDEST_LOG_SD, WIDEST_LOG_SD)
    precision = jnp.exp(-2 * log_sd) * ((grid[-1] - grid[0]) / 2) ** 2
    return -0.5 * precision * mean**2 - log_sd, precision * mean, -0.5 * precision


@jax.custom_jvp
def _change(value: Array, same: Array) -> Array:
    """The difference of two equal numbers, which rounding must not make other than 0."""
    return jnp.zeros_like(value)


@_change.defjvp
def _slope_of_change(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    return _change(*primals), tangents[0] - tangents[1]
