"""The arguments of a family's functions, once for each distinct cell."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jcrr.likelihood.dynamics import log_shares
from jcrr.likelihood.links import LOG_RATE, safe_log
from jcrr.likelihood.tables import FREE, add_rows

MOVES, SHARES = "moves", "shares"  # multinomial logits, against staying put and against the first level


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Argument:
    """`slot` runs over a covariate's grid, or is 1 long. `own` are the axes of a parameter by state."""

    fixed: Float[Array, "cell slot *own"]
    """A variable's value or a fixed parameter's. NaN where it is estimated."""
    rows: Int[Array, "cell slot *own part"] | None = None
    """As in a `Table`. None for a variable."""
    power: Float[Array, "cell *ones"] | None = None
    """The interval's length, for a chance that is stated for one unit of time."""
    link: str = field(default="real", metadata={"static": True})

    def values(self, linear: Float[Array, " row"]) -> Float[Array, "cell slot *own"]:
        if self.rows is None:
            return self.fixed
        eta, is_free = add_rows(linear, self.rows), jnp.isnan(self.fixed)
        fixed = jnp.where(is_free, 1.0, self.fixed)
        if self.link in (MOVES, SHARES):
            reference = jnp.eye(eta.shape[-1], dtype=bool)[slice(None) if self.link == MOVES else 0]
            return jnp.exp(log_shares(eta, jnp.where(is_free, FREE, safe_log(fixed)), reference))
        if self.link == "real":
            return jnp.where(is_free, eta, fixed)
        if self.link == "positive":
            return jnp.where(is_free, jnp.exp(jnp.clip(eta, -300.0, 300.0)), fixed)
        log_rate = jnp.minimum(LOG_RATE[self.link](eta), 0.0)
        if self.power is None:
            return jnp.where(is_free, jnp.exp(log_rate), fixed)
        return jnp.where(is_free, jnp.exp(log_rate * self.power), fixed**self.power)
