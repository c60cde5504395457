"""Every compiled program of a fit. Data arrive as arguments, so the same shapes never compile twice."""

from typing import Any

import jax
from jaxtyping import Array, Float

from jcrr.inference import lbfgs
from jcrr.likelihood.objective import Kernel, Objective, each_chunk, log_pieces


@jax.jit(static_argnames="keep_pieces")
def evaluate(
    objective: Objective, theta: Float[Array, " coefficient"], keep_pieces: bool
) -> tuple[Array, Any]:
    if not keep_pieces:
        return objective.log_likelihood(theta), None
    pieces = log_pieces(objective.kernel, theta)
    return (objective.counts * pieces).sum(), pieces


@jax.jit
def differentiate(
    objective: Objective,
    theta: Float[Array, " coefficient"],
    directions: Float[Array, "batch direction coefficient"],
) -> tuple[Array, Array, Array]:
    """The log-likelihood, its gradient, and its Hessian times each direction."""

    def one(kernel: Kernel, counts: Array) -> tuple[Array, Array, Array]:
        (value, gradient), change = jax.linearize(
            jax.value_and_grad(lambda x: counts @ kernel.log_pieces(x)), theta
        )
        return value, gradient, each_chunk(jax.vmap(lambda direction: change(direction)[1]), directions)

    return objective.total(one)


@jax.jit
def descend(objectives: Objective, searches: lbfgs.Search) -> tuple[Array, Array, Array, Array]:
    """A batch of searches. The counts are batched; the kernel is too if it has as many axes more."""
    shared = objectives.kernel.rates.phi.fixed.ndim == 3
    return jax.vmap(lbfgs.descend, in_axes=(Objective(None if shared else 0, 0), 0))(objectives, searches)  # type: ignore[arg-type]
