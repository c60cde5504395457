"""Every compiled program of a fit. Data arrive as arguments, so the same shapes never compile twice."""

from typing import Any

import jax
from jaxtyping import Array

from jcrr.inference import lbfgs
from jcrr.inference.compiling import Program
from jcrr.likelihood.objective import Objective, log_pieces


def search(objectives: Objective, searches: lbfgs.Search) -> tuple[Array, Array, Array, Array]:
    """One search or a batch. In a batch the counts have an axis more, and so has the kernel if it differs."""
    if objectives.counts.ndim == 2:
        # Alone, a search is spared the masks with which a batch waits for its slowest member.
        return lbfgs.descend(objectives, searches)
    kernel_axis: Any = 0 if objectives.kernel.matrix.ndim > 3 else None
    return jax.vmap(lbfgs.descend, in_axes=(Objective(kernel_axis, 0), 0))(objectives, searches)  # type: ignore[arg-type]


value = Program(Objective.value, remember=True)
hessian = Program(Objective.hessian, remember=True)
pieces = Program(log_pieces, remember=True)
descend = Program(search, remember=True)
