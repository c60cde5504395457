"""How a hidden value changes over an interval: a covariate by a normal step, or a state by a transition.

Both have the log density f(start)' N f(end), where the features f are (1, w, w^2) for a covariate and an
indicator for a state. Each `kind` of move, a distinct combination of covariates, has its own matrix N.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jcrr.likelihood.links import IMPOSSIBLE, safe_log


class Dynamics(Protocol):
    @property
    def rows(self) -> Int[Array, "kind parameter part"]:
        """As in a `Table`."""

    @property
    def features(self) -> Float[Array, "value feature"]:
        """Of the values that stand for a missing one."""

    @property
    def spacing(self) -> Float[Array, ""]:
        """The weight of each of those values in the integral or the sum."""

    def natural(self, eta: Float[Array, "kind parameter"]) -> Float[Array, "kind feature feature"]: ...


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Diffusion:
    """w' is normal with mean `slope w + shift`. A first capture is a move too, with slope 0.

    The parameters are those of `step`, then the mean and the log SD at first capture.
    """

    rows: Int[Array, "kind parameter part"]
    offset: Float[Array, "1 parameter"]
    is_initial: Bool[Array, " kind"]
    interval: Float[Array, " kind"] | None
    """None when every interval is 1."""
    features: Float[Array, "value 3"]
    spacing: Float[Array, ""]
    centre: Float[Array, ""]
    """The features are of the value less this, which keeps their squares small."""
    step: Callable[..., tuple[Array, Array, Array]] = field(metadata={"static": True})
    """From the array module, the intervals and the linear predictors to slope, shift and log SD."""

    def natural(self, eta: Float[Array, "kind parameter"]) -> Float[Array, "kind 3 3"]:
        *moving, mean, log_sd = jnp.unstack(eta + self.offset, axis=1)
        pairs = zip((jnp.zeros_like(mean), mean, log_sd), self.step(jnp, self.interval, *moving), strict=True)
        slope, shift, log_sd = (jnp.where(self.is_initial, first, later) for first, later in pairs)
        shift = shift + (slope - 1) * self.centre
        precision = jnp.exp(-2 * log_sd)
        zero = jnp.zeros_like(slope)
        constant = -0.5 * precision * shift**2 - log_sd - 0.5 * math.log(2 * math.pi)
        entries = [
            *(constant, precision * shift, -0.5 * precision),
            *(-precision * slope * shift, precision * slope, zero),
            *(-0.5 * precision * slope**2, zero, zero),
        ]
        return jnp.stack(entries, axis=1).reshape(-1, 3, 3)


class Transitions(NamedTuple):
    """A multinomial logit with staying put as its reference. It shares what the fixed moves leave."""

    rows: Int[Array, "kind pair part"]
    fixed: Float[Array, "kind pair"]
    """The log of a fixed probability, or FREE."""
    features: Float[Array, "state state"]
    spacing: Float[Array, ""]

    def natural(self, eta: Float[Array, "kind pair"]) -> Float[Array, "kind state state"]:
        eta, fixed = (table.reshape(-1, *self.features.shape) for table in (eta, self.fixed))
        return log_shares(eta, fixed, self.features > 0)


def log_shares(
    eta: Float[Array, "*kind level"], fixed: Float[Array, "*kind level"], reference: Array
) -> Array:
    """The log chance of each level, from its log odds against the reference or else its fixed log chance."""
    stay = jnp.broadcast_to(reference, eta.shape)
    shares = stay | (fixed > 0)
    left = 1.0 - jnp.where(shares, 0.0, jnp.exp(fixed)).sum(axis=-1, keepdims=True)
    log_share = jax.nn.log_softmax(jnp.where(stay, 0.0, jnp.where(shares, eta, IMPOSSIBLE)), axis=-1)
    return jnp.where(shares, safe_log(jnp.where(left > 1e-12, left, 0.0)) + log_share, fixed)
