"""The likelihood as a function of rates, for models that formulas cannot state."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jcrr.likelihood.links import is_possible, safe_log
from jcrr.likelihood.plain import ALIVE, LogRates, forward


def log_histories(
    events: ArrayLike, phi: ArrayLike, p: ArrayLike, r: ArrayLike = 0.0, *, removed: ArrayLike = False
) -> Float[Array, " history"]:
    """The log-probability of each history, given its first capture, in the precision of the rates.

    `events` is [history, occasion]: 0 unseen, 1 seen alive, 2 found dead since the previous occasion.
    The rates broadcast to [history, interval]; `phi` is over the whole interval, and `p` is at its end.
    `removed` marks the histories that end at their last capture.
    """
    events = jnp.asarray(events, jnp.int32)
    shape = events.shape[0], events.shape[1] - 1
    alive, interval = events == ALIVE, jnp.arange(shape[1])[None]
    first = alive.argmax(axis=1)[:, None]
    last = shape[1] - alive[:, ::-1].argmax(axis=1)[:, None]
    followed = (interval >= first) & ~(jnp.broadcast_to(removed, shape[:1])[:, None] & (interval >= last))
    rates = [jnp.asarray(rate, jnp.result_type(float)) for rate in (phi, p, r)]
    logs = [jnp.broadcast_to(safe_log(x), shape)[..., None] for rate in rates for x in (rate, 1 - rate)]
    stay = jnp.zeros((1, 1), rates[0].dtype)
    each = jax.vmap(lambda *history: forward(stay[0], *history, lambda _: stay))  # type: ignore[call-arg]
    return or_minus_infinity(each(events[:, 1:], followed, LogRates(*logs)))


def or_minus_infinity(log_probability: Array) -> Array:
    """Minus infinity for what cannot happen, in place of the finite number that stands for it."""
    return jnp.where(is_possible(log_probability), log_probability, -jnp.inf)
