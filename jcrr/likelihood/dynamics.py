"""How a hidden value changes over an interval: a covariate by a normal step, or a state by a transition.

A move's `kind` is its distinct combination of covariates. A value is a number, or a state's position.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jcrr.likelihood.links import IMPOSSIBLE, safe_log
from jcrr.likelihood.tables import Table, pick


class Moves(Protocol):
    @property
    def values(self) -> Array:
        """The values that stand for a missing one."""

    @property
    def log_spacing(self) -> Array | float:
        """The log of each of those values' weight in the integral or the sum."""

    def log_density(self, kind: Array, start: Array, end: Array) -> Array:
        """Of moving from `start` to `end`. The arguments have the same rank, and broadcast."""


class Dynamics(Protocol):
    def moves(self, theta: Float[Array, " coefficient"]) -> Moves: ...


class NormalMoves(NamedTuple):
    slope: Float[Array, " kind"]
    shift: Float[Array, " kind"]
    log_sd: Float[Array, " kind"]
    values: Float[Array, " value"]

    @property
    def log_spacing(self) -> Array:
        return jnp.log(self.values[1] - self.values[0])

    def log_density(self, kind: Array, start: Array, end: Array) -> Array:
        log_sd = pick(self.log_sd, kind)
        z = (end - (pick(self.slope, kind) * start + pick(self.shift, kind))) * jnp.exp(-log_sd)
        return -0.5 * z * z - (log_sd + 0.5 * math.log(2 * math.pi))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Diffusion:
    """w' is normal with mean `slope w + shift`. A first capture is a move too, with slope 0."""

    parameters: tuple[Table, ...]
    initial: tuple[Table, ...]
    """The mean and the log SD at first capture; empty when that value is conditioned on."""
    is_initial: Array
    interval: Float[Array, " kind"] | None
    """None when every interval is 1."""
    grid: Float[Array, " value"]
    step: Callable[..., tuple[Array, Array, Array]] = field(metadata={"static": True})
    """From the array module, the intervals and the linear predictors to slope, shift and log SD."""

    def moves(self, theta: Float[Array, " coefficient"]) -> NormalMoves:
        step = self.step(jnp, self.interval, *(table.real(theta) for table in self.parameters))
        if self.initial:
            first = (0.0, *(table.real(theta) for table in self.initial))
            step = tuple(jnp.where(self.is_initial, a, b) for a, b in zip(first, step, strict=True))  # type: ignore[assignment]
        return NormalMoves(*step, self.grid)


class StateMoves(NamedTuple):
    log_psi: Float[Array, "kind state state"]
    log_spacing: float = 0.0

    @property
    def values(self) -> Int[Array, " state"]:
        return jnp.arange(self.log_psi.shape[-1], dtype=jnp.int32)

    def log_density(self, kind: Array, start: Array, end: Array) -> Array:
        states = self.log_psi.shape[-1]
        return pick(self.log_psi.ravel(), (kind * states + start) * states + end)


class Transitions(NamedTuple):
    """A multinomial logit with staying put as its reference. It shares what the fixed moves leave."""

    psi: Table

    def moves(self, theta: Float[Array, " coefficient"]) -> StateMoves:
        states = math.isqrt(self.psi.fixed.shape[1])
        fixed, eta = (table.reshape(-1, states, states) for table in (self.psi.fixed, self.psi.linear(theta)))
        stay = jnp.eye(states, dtype=bool)[None]
        shares = stay | (fixed > 0)
        left = 1.0 - jnp.where(shares, 0.0, jnp.exp(fixed)).sum(axis=-1, keepdims=True)
        log_share = jax.nn.log_softmax(jnp.where(stay, 0.0, jnp.where(shares, eta, IMPOSSIBLE)), axis=-1)
        return StateMoves(jnp.where(shares, safe_log(jnp.where(left > 1e-12, left, 0.0)) + log_share, fixed))
