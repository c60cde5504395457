"""Links. Each inverse gives the logarithm of the rate, which stays exact near both 0 and 1."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array

# The log of probability 0. It is finite, so that a count of 0 times it is 0 and no gradient is NaN.
IMPOSSIBLE = -1e30
# The smallest probability whose log still has a finite second derivative.
TINY = 1e-150


def is_possible(loglik: Any) -> Any:
    """False for NaN too. A kernel gives a huge finite number for what cannot happen."""
    return loglik > 1e-10 * IMPOSSIBLE


def safe_log(x: Array) -> Array:
    return jnp.where(x > TINY, jnp.log(jnp.where(x > TINY, x, 1.0)), IMPOSSIBLE)


def log_complement(log_rate: Array) -> Array:
    return safe_log(-jnp.expm1(log_rate))


def _log_cloglog(eta: Array) -> Array:
    hazard = jnp.exp(jnp.clip(eta, -300.0, 5.5))
    small = jnp.log(-jnp.expm1(-hazard))
    return jnp.where(hazard < 1.0, small, jnp.log1p(-jnp.exp(-jnp.where(hazard < 1.0, 1.0, hazard))))


# `log` and `identity` are cut off where they would leave 0 to 1.
LOG_RATE: dict[str, Callable[[Array], Array]] = {
    "logit": lambda eta: -jnp.logaddexp(0.0, -eta),
    "probit": log_ndtr,
    "cloglog": _log_cloglog,
    "hazard": lambda eta: -jnp.exp(jnp.minimum(eta, 50.0)),
    "log": lambda eta: eta,
    "identity": safe_log,
}
