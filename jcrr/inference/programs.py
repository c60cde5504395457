"""Every compiled program of a fit. Data arrive as arguments, so the same shapes never compile twice."""

from typing import Any

import jax
from jaxtyping import Array

from jcrr.inference import lbfgs
from jcrr.inference.compiling import Program
from jcrr.likelihood.objective import Objective, log_pieces

value = Program(Objective.value)
hessian = Program(Objective.hessian)
pieces = Program(log_pieces)


@Program
def descend(objectives: Objective, searches: lbfgs.Search) -> tuple[Array, Array, Array, Array]:
    """A batch of searches. The counts have an axis for the batch; the kernel has one if it differs too."""
    kernel_axis: Any = 0 if objectives.kernel.matrix.ndim > 3 else None
    if len(objectives.counts) > 1:
        return jax.vmap(lbfgs.descend, in_axes=(Objective(kernel_axis, 0), 0))(objectives, searches)  # type: ignore[arg-type]
    # Alone, a search is spared the masks with which a batch waits for its slowest member.
    counts, search = jax.tree.map(lambda array: array[0], (objectives.counts, searches))
    return jax.tree.map(lambda out: out[None], lbfgs.descend(Objective(objectives.kernel, counts), search))
