"""L-BFGS in whitened coordinates, as one loop on the device."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jcrr.likelihood.objective import Objective

MEMORY = 20
LONGEST_STEP = 3.0  # in z, and so about on the scale of the link


class Search(NamedTuple):
    """Minimise the penalised deviance over z = origin + whitening @ u, from u = 0."""

    origin: Float[Array, " coefficient"]
    whitening: Float[Array, "coefficient direction"]
    penalty: Float[Array, " coefficient"]
    tolerance: Float[Array, ""]
    evaluations: Array


class State(NamedTuple):
    u: Array
    loss: Array
    direction: Array
    slope: Array
    length: Array
    memory: Any
    evaluations: Array
    converged: Array


def descend(objective: Objective, search: Search) -> tuple[Array, Array, Array, Array]:
    """Returns u, the loss, whether it converged, and the evaluations that it took.

    Each turn tries one point, and either accepts it or halves the step. The likelihood thus appears in the
    program once, which makes it compile faster than with a line search of its own.
    """
    import optax

    lbfgs = optax.scale_by_lbfgs(MEMORY, scale_init_precond=False)
    origin = jnp.zeros_like(search.origin)
    blank = lbfgs.init(origin)

    def turn(state: State) -> State:
        u = state.u + state.length * state.direction
        z = search.origin + search.whitening @ u
        value, score = objective.gradient(z)
        loss = 0.5 * search.penalty @ z**2 - value
        gradient = (search.penalty * z - score) @ search.whitening
        # Near the optimum the loss changes by less than its rounding error, which must not stop the search.
        enough = state.loss + 1e-4 * state.length * state.slope + 1e-14 * jnp.abs(loss)
        accept = (loss <= enough) & jnp.isfinite(gradient).all() & (loss < 1e20)

        # A step along which the loss curves downwards would spoil the memory, so it starts afresh.
        convex = gradient @ state.direction > state.slope
        with jax.numpy_dtype_promotion("standard"):  # Optax mixes integer types
            uphill, memory = lbfgs.update(gradient, _choose(convex, state.memory, blank), u)
        decrement, size = gradient @ uphill, gradient @ gradient
        length = jnp.where(convex | (state.evaluations == 0), 1.0, 2 * state.length)
        length = jnp.minimum(length, LONGEST_STEP / (jnp.linalg.norm(search.whitening @ uphill) + 1e-300))
        converged = (decrement < search.tolerance) & (size < 100 * search.tolerance)
        moved = State(u, loss, -uphill, -decrement, length, memory, state.evaluations, converged)
        state = _choose(accept, moved, state._replace(length=state.length / 3))
        return state._replace(evaluations=state.evaluations + 1)

    def unfinished(state: State) -> Array:
        return ~state.converged & (state.evaluations < search.evaluations) & (state.length > 1e-9)

    one = jnp.ones_like(search.tolerance)
    start = State(
        origin, jnp.inf * one, origin, 0 * one, one, blank, 0 * search.evaluations, jnp.array(False)
    )
    end = jax.lax.while_loop(unfinished, turn, start)
    return end.u, end.loss, end.converged, end.evaluations


def _choose(condition: Array, yes: Any, no: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)
