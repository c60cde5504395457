"""The likelihood of one state with known covariates, from counts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jcrr.likelihood.objective import automatic_gradient
from jcrr.likelihood.tables import Table, by_cell, gram, pick, sum_by


class Counts(NamedTuple):
    """The pieces are the table's factors, then each distinct way of never being seen again:

    chi[t] = (1 - phi[t]) (1 - r[t]) + phi[t] (1 - p[t + 1]) chi[t + 1],   chi[last] = 1
    """

    matrix: Float[Array, "row coefficient"]
    table: Table
    factors: Int[Array, "interval node 2 2"]
    """The two factors of each of chi's two terms."""
    then: Int[Array, "interval node"]
    """The node of the next interval, counted from 1; 0 where the history ends."""

    def log_pieces(self, z: Float[Array, " coefficient"]) -> Float[Array, " piece"]:
        logs = self.table.log_factors(self.table.gather(self.matrix @ z))[:, 0]
        return jnp.concatenate([logs, self._log_chi(pick(logs, self.factors).sum(axis=-1)).ravel()])

    def gradient(self, z: Array, counts: Array) -> tuple[Array, Array]:
        return automatic_gradient(self, z, counts)

    def hessian(self, z: Array, counts: Array) -> tuple[Array, Array, Array]:
        """By Louis's identity: the curvature of each factor times its expected count, plus the variance of
        the score between dying unseen and living unseen, summed over the nodes.
        """
        eta = self.table.gather(self.matrix @ z)
        design = self.table.gather(self.matrix)[:, 0]
        logs = self.table.log_factors(eta)[:, 0]
        slopes, bends = self.table.slopes(eta)
        terms = pick(logs, self.factors).sum(axis=-1)
        log_chi, backwards = jax.vjp(self._log_chi, terms)
        seen = counts[: len(logs)]
        unseen = counts[len(logs) :].reshape(log_chi.shape)
        (visits,) = backwards(unseen)
        expected = (seen + sum_by(self.factors, jnp.stack([visits, visits], axis=-1), len(logs)))[:, None]
        dies = jnp.exp(terms[..., 0] - log_chi)

        def step(later: Array, interval: tuple[Array, ...]) -> tuple[Array, Array]:
            factors, dies, then = interval
            scores = pick(slopes, factors) * pick(design, factors >> 1)
            alive = (
                scores[:, 1, 0]
                + scores[:, 1, 1]
                + jnp.where(then[:, None] > 0, pick(later, jnp.maximum(then - 1, 0)), 0.0)
            )
            contrast = scores[:, 0, 0] + scores[:, 0, 1] - alive
            return alive + dies[:, None] * contrast, contrast

        start = jnp.zeros((self.then.shape[1], len(z)), z.dtype)
        _, contrasts = jax.lax.scan(step, start, (self.factors, dies, self.then), reverse=True)
        hessian = gram(design, by_cell(expected * bends)[:, 0]) + gram(contrasts, visits[..., 1] * dies)
        return seen @ logs + (unseen * log_chi).sum(), by_cell(expected * slopes)[:, 0] @ design, hessian

    def _log_chi(self, terms: Float[Array, "interval node 2"]) -> Float[Array, "interval node"]:
        def step(later: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
            terms, then = interval
            log_chi = jnp.logaddexp(terms[:, 0], terms[:, 1] + pick(jnp.pad(later, (1, 0)), then))
            return log_chi, log_chi

        return jax.lax.scan(step, jnp.zeros_like(terms[0, :, 0]), (terms, self.then), reverse=True)[1]
