"""The likelihood of one state with known covariates, from counts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jcrr.likelihood.tables import Rates, pick


class Counts(NamedTuple):
    """The pieces are each cell's five outcomes, then each distinct way of never being seen again:

    chi[t] = (1 - phi[t]) (1 - r[t]) + phi[t] (1 - p[t + 1]) chi[t + 1],   chi[last] = 1
    """

    rates: Rates
    phi: Int[Array, "interval node"]
    p: Int[Array, "interval node"]
    r: Int[Array, "interval node"]
    then: Int[Array, "interval node"]
    """The node of the next interval, counted from 1; 0 where the history ends."""

    def log_pieces(self, theta: Float[Array, " coefficient"]) -> Float[Array, " piece"]:
        logs = self.rates.scalar_logs(theta)
        gone = pick(logs.die, self.phi) + pick(logs.lost, self.r)
        unseen = pick(logs.survive, self.phi) + pick(logs.missed, self.p)

        def step(later: Array, interval: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            gone, unseen, then = interval
            log_chi = jnp.logaddexp(gone, unseen + pick(jnp.pad(later, (1, 0)), then))
            return log_chi, log_chi

        _, log_chi = jax.lax.scan(step, jnp.zeros_like(gone[0]), (gone, unseen, self.then), reverse=True)
        return jnp.concatenate([*logs[:5], log_chi.ravel()])
