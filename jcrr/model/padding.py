"""Arrays are padded to a few sizes, so that other formulas and other data reuse a compiled program."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np


@dataclass(frozen=True)
class Ragged:
    """An array whose size along `axis` depends on the data. Padding repeats a valid entry."""

    array: np.ndarray
    axis: int = 0


@dataclass(frozen=True)
class Columns:
    """An array whose last axis runs over coefficients, and is padded with zeros. Any first axis is ragged."""

    array: np.ndarray


def bucket(size: int, least: int) -> int:
    """Powers of two while waste is cheap, and then finer steps."""
    size = max(size, least)
    octave = 1 << (size - 1).bit_length()
    step = octave if octave <= 1024 else octave // 4 if octave <= 8192 else octave // 16
    return -(-size // step) * step


def round_up(size: int, step: int) -> int:
    return max(-(-size // step), 1) * step


def padded_shape(leaves: Sequence[Any], least: int) -> tuple[int, ...]:
    """The shape that one leaf of every chunk is padded to. `least` is the smallest number of rows."""
    first = leaves[0]
    if not isinstance(first, Ragged | Columns):
        return np.shape(first)
    shape = [max(sizes) for sizes in zip(*(leaf.array.shape for leaf in leaves), strict=True)]
    if isinstance(first, Columns):
        rows = [bucket(size, least) for size in shape[:-1][:1]]
        return (*rows, *shape[1:-1], round_up(shape[-1], max(least // 4, 4)))
    if first.axis == 0:
        shape[0] = bucket(shape[0], least)
    else:
        # A level's width is paid for at every occasion, so its steps are finer.
        size = shape[first.axis]
        shape[first.axis] = round_up(size, max(least // 4, 4, 1 << max(size.bit_length() - 4, 0)))
    return tuple(shape)


def stack(chunks: list[Any], least: int) -> Any:
    """One tree with a leading axis over the chunks, on the device. It empties `chunks` to bound memory."""
    structure = jax.tree.structure(chunks[0])
    columns = [list(leaves) for leaves in zip(*map(jax.tree.leaves, chunks), strict=True)]
    chunks.clear()
    stacked = []
    while columns:
        leaves = columns.pop(0)
        arrays = [np.asarray(getattr(leaf, "array", leaf)) for leaf in leaves]
        dtype = np.int32 if arrays[0].dtype.kind in "iu" else arrays[0].dtype
        out = np.zeros((len(leaves), *padded_shape(leaves, least)), dtype)
        for at, array in enumerate(arrays):
            if isinstance(leaves[0], Ragged) and array.size:
                out[at] = array.take([0], axis=leaves[0].axis)
            out[(at, *map(slice, array.shape))] = array  # type: ignore[arg-type]
        with jax.enable_x64():
            stacked.append(jax.device_put(out))
    return jax.tree.unflatten(structure, stacked)
