"""The posterior in the sampler's coordinates v, in which it is nearly standard normal whatever the SDs.

The likelihood and the unpenalised priors are approximated by a quadratic. Given the SDs and the coefficients
before it, coefficient i is then normal with precision q[i] = information[i] + its penalty, so

    q[i] a[i] + sum over j < i of coupling[i, j] a[j] = pull[i] + sqrt(q[i]) u[i]

makes u standard normal. That is the centred form where the data are strong, and the non-centred where they
are weak. It is an exact change of variables: a poor quadratic costs speed, never accuracy.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jcrr.inference.nuts.density import Density, Values
from jcrr.likelihood.objective import Objective, differentiable_value


class Coordinates(NamedTuple):
    centre: Float[Values, " quantity"]
    metric: Float[Values, "quantity quantity"]
    """`centre + metric @ v` is u, and then the SDs' own t."""
    information: Float[Values, " coefficient"]
    coupling: Float[Values, "coefficient coefficient"]
    pull: Float[Values, " coefficient"]
    rotation: Float[Values, "coefficient coefficient"]
    """`rotation @ a` is the coefficients' t."""
    held: Float[Values, " coefficient"]
    weights: Float[Values, "sd coefficient"]
    """The penalty of a is `held + exp(-2 y) @ weights`, with the SDs' y."""


class Target(NamedTuple):
    objective: Objective
    density: Density
    matrix: Float[Values, "padded coefficient"]
    offset: Float[Values, " padded"]
    coordinates: Coordinates

    def locate(self, v: Float[Array, " quantity"]) -> tuple[Array, Array]:
        """t, and the log of the penalties' density times the Jacobian."""
        own, size = self.coordinates, len(self.coordinates.pull)
        x = jnp.matmul(own.metric, v) + own.centre
        penalty = own.held + jnp.exp(-2 * self.density.evaluate(x)[1][size:]) @ own.weights
        precision = own.information + penalty
        a = solve_triangular(
            own.coupling + jnp.diag(precision), own.pull + jnp.sqrt(precision) * x[:size], lower=True
        )
        is_penalised = own.held + own.weights.sum(axis=0) > 0
        shares = jnp.where(is_penalised, penalty / precision, 1.0)
        return jnp.concatenate([own.rotation @ a, x[size:]]), 0.5 * (jnp.log(shares).sum() - penalty @ a**2)

    def potential(self, v: Float[Array, " quantity"]) -> Float[Array, ""]:
        t, penalties = self.locate(v)
        prior, y = self.density.evaluate(t)
        z = self.matrix @ y[: self.matrix.shape[1]] + self.offset
        return -(differentiable_value(self.objective, z) + prior + penalties)
