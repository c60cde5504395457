"""Chunks of histories become one padded kernel, and a record of which pieces make up each history."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
from scipy import sparse

from jcrr.likelihood.objective import Objective
from jcrr.model.forms import counts, plain, segments
from jcrr.model.forms.chunk import Materials
from jcrr.model.padding import padded_shape, stack
from jcrr.model.stretch import Stretch


@dataclass(frozen=True)
class Assembly:
    kernel: Any
    incidence: sparse.coo_array
    """[history, chunk and piece]: how often a history has a piece."""
    chunks: int
    weights: np.ndarray
    """The animals with each history."""
    size: int
    """The length of the padded coefficient vector."""
    effort: int
    """About how many numbers one chunk's likelihood computes."""

    def counts(self, weights: np.ndarray) -> np.ndarray:
        """[chunk, piece], from a weight for each history."""
        return (self.incidence.T @ np.asarray(weights, float)).reshape(self.chunks, -1)

    def weighted(self, weights: np.ndarray) -> Objective:
        with jax.enable_x64(), jax.ensure_compile_time_eval():
            return Objective(self.kernel, jax.device_put(self.counts(weights)))

    @cached_property
    def objective(self) -> Objective:
        return self.weighted(self.weights)

    def pad(self, array: np.ndarray, axes: int = 1) -> np.ndarray:
        """Zeros after the coefficients, along the last `axes` axes."""
        keep = array.ndim - axes
        return np.pad(array, [(0, 0)] * keep + [(0, self.size - size) for size in array.shape[keep:]])


def assemble(materials: Materials, stretches: list[Stretch], form: str) -> Assembly:
    unobserved, data = materials.unobserved, stretches[0].steps.variables.data
    width = 1 if unobserved is None else len(unobserved.support(materials.grid))
    build: Any = (
        plain.build if form == "plain" else counts.build if unobserved is None else segments.Builder()
    )
    kernels, groups = map(list, zip(*(build(materials, stretch) for stretch in stretches), strict=True))
    # Small models of a family all pad to one shape, and so share one compiled program.
    least = 4 if len(stretches) > 1 else 128 if unobserved is None else 64
    shapes = [
        padded_shape([part.shaped_like for part in parts], least) for parts in zip(*groups, strict=True)
    ]
    offsets = np.cumsum([0, *map(math.prod, shapes)])
    rows = [part.history.astype(np.int32) for chunk in groups for part in chunk]
    columns = [
        at * offsets[-1] + offset + np.ravel_multi_index(part.position, shape)
        for at, chunk in enumerate(groups)
        for part, offset, shape in zip(chunk, offsets, shapes, strict=False)
    ]
    incidence = sparse.coo_array(
        (np.ones(sum(map(len, rows))), (np.concatenate(rows), np.concatenate(columns))),
        shape=(len(data.counts), len(groups) * offsets[-1]),
    )
    kernel = stack(kernels, least)
    effort = (
        sum(math.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(kernel) if leaf.dtype == np.int32)
        * width
        // 4
    )
    effort *= width if form == "plain" else 1
    return Assembly(kernel, incidence, len(groups), data.counts, materials.size, effort)
