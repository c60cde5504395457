"""The one recursion that gives the probability of a history under any family.

An animal is in one of a few states. In each interval it moves between them, and at each occasion its state
decides what is seen of it. With `rest[t]` the probability of all that follows occasion t, for each state,

    rest[t] = move[t] @ (see[t + 1][:, event] * rest[t + 1]),   rest[last] = 1,

and the history's probability is `start @ rest[first]`. It runs backwards because a state that cannot lead to
a later encounter is then exactly 0. Going forwards, the dead would swamp the living in a long gap.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jcrr.likelihood.links import IMPOSSIBLE, is_possible

SHORT = 30  # intervals. Even at a chance of 1e-9 in each, a double holds their product without scaling.


class Rules(Protocol):
    """What the likelihood asks of a family. Equal rules share a compiled program."""

    @property
    def alive(self) -> tuple[bool, ...]:
        """For each state."""

    @property
    def silent_states(self) -> tuple[int, ...]:
        """Those after whose first occasion nothing is ever seen again."""

    def position_of_states(self, width: int) -> np.ndarray:
        """For each state, its place among the values of a process's parameter."""

    def chances(self, stage: str, xp: Any, shape: tuple[int, ...], arguments: dict[str, Any]) -> Any:
        """`start`, `move` or `see`, in NumPy or JAX, for arguments whose leading axes have this shape."""


class Rest(NamedTuple):
    """The living and the dead have a scale each, since either can be far less likely than the other."""

    scaled: Float[Array, "history slot state"]
    log_scales: Float[Array, "history 2"]

    def log_total(self, weights: Float[Array, "history #slot state"], alive: tuple[bool, ...]) -> Array:
        weighted = (weights * self.scaled).sum(axis=1, keepdims=True)
        total = _scaled_product(
            jnp.ones_like(weighted)[:, :, None], Rest(weighted, self.log_scales), (True,), alive
        )
        scaled = total.scaled[:, 0, 0]
        return total.log_scales[:, 0] + jnp.log(jnp.where(scaled > 0, scaled, 1.0))


def backwards(
    step: Callable[[Array, Any], tuple[Array, Array, Array]],
    intervals: Any,
    followed: Bool[Array, "interval history"],
    last: Float[Array, "history slot state"],
    alive: tuple[bool, ...],
    tilts: Float[Array, "interval history slot state"] | None = None,
) -> Rest:
    """`rest` at each history's first capture.

    From `rest` at an interval's end, `step` gives the moves as [history, slot, from, to], `rest` times
    what is seen there, and the log of any factor that it took out.
    `rest` is multiplied by `tilts` at each interval's start, so that
    derivatives in them tell where the animal was.
    """
    is_short = len(followed) <= SHORT and last.shape[1] == 1 and last.dtype == jnp.float64

    def turn(later: Rest, now: tuple[Any, ...]) -> tuple[Rest, None]:
        interval, is_followed, tilt = now
        moves, scaled, log_factor = step(later.scaled, interval)
        rest = Rest(scaled, later.log_scales + log_factor[:, None])
        if is_short:
            rest = Rest(jnp.einsum("hgst,hgt->hgs", moves, scaled), rest.log_scales)
        else:
            rest = _scaled_product(moves, rest, alive, alive)
        scaled = jnp.where(is_followed[:, None, None], rest.scaled, later.scaled)
        log_scales = jnp.where(is_followed[:, None], rest.log_scales, later.log_scales)
        return Rest(scaled if tilt is None else scaled * tilt, log_scales), None

    end = Rest(last, jnp.zeros((len(last), 2), last.dtype))
    # On a grid, keeping every step's terms for the derivatives would take too much memory.
    each = jax.checkpoint(turn) if last.shape[1] > 1 else turn
    return jax.lax.scan(each, end, (intervals, followed, tilts), reverse=True)[0]


def _scaled_product(
    moves: Array, rest: Rest, from_alive: tuple[bool, ...], to_alive: tuple[bool, ...]
) -> Rest:
    """What rounds to nothing becomes a constant 0, whose derivatives cannot overflow."""
    least = float(jnp.finfo(moves.dtype).tiny) ** 0.9
    starts, ends = (np.array([own, np.logical_not(own)]) for own in (from_alive, to_alive))
    apart = jnp.where(ends.T[None, None], rest.scaled[..., None], 0.0)
    parts = jnp.einsum("hgst,hgtb->hgsb", moves, apart)
    peaks = jax.lax.stop_gradient(parts).max(axis=1)
    peaks = jnp.where(starts[None, :, :, None], peaks[:, None], 0.0).max(axis=2)
    counts = (peaks > least) & is_possible(rest.log_scales)[:, None]
    log_scales = jax.lax.stop_gradient(rest.log_scales)[:, None]
    new = jnp.where(counts, jnp.log(peaks) + log_scales, IMPOSSIBLE).max(axis=2)
    ratios = jnp.where(counts, jnp.exp(log_scales - new[..., None]), 0.0)
    scaled = (parts * jnp.where(starts[0][None, :, None], ratios[:, :1], ratios[:, 1:])[:, None]).sum(axis=3)
    return Rest(jnp.where(scaled > least, scaled, 0.0), new)
