"""Arrays are padded to a few sizes, so that other formulas and other data reuse a compiled program."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np


@dataclass(frozen=True)
class Ragged:
    """An array whose size along `axis` depends on the data. Padding repeats its first entry."""

    array: np.ndarray
    axis: int = 0
    per: int = 1
    """The entries that it has for each one of an array whose padding it must follow."""
    step: int | None = None
    """Where each entry is dear, as in a recursion, a small step between sizes in place of `bucket`."""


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
    if not isinstance(first, Ragged):
        return np.shape(first)
    shape, size = list(first.array.shape), max(leaf.array.shape[first.axis] for leaf in leaves) // first.per
    step = max(first.step or 1, 1 << max(size.bit_length() - 3, 0))
    shape[first.axis] = (round_up(size, step) if first.step else bucket(size, least)) * first.per
    return tuple(shape)


def stack(chunks: list[Any], least: int) -> Any:
    """One tree with a leading axis over the chunks, on the device. It empties `chunks` to bound memory."""
    structure = jax.tree.structure(chunks[0])
    columns = [list(leaves) for leaves in zip(*map(jax.tree.leaves, chunks), strict=True)]
    chunks.clear()
    stacked = []
    while columns:
        leaves = columns.pop(0)
        shape, axis = padded_shape(leaves, least), getattr(leaves[0], "axis", None)
        dtype = np.asarray(getattr(leaves[0], "array", leaves[0])).dtype
        out = np.zeros((len(leaves), *shape), np.int32 if dtype.kind in "iu" else dtype)
        while leaves:
            array = np.asarray(getattr(leaves[-1], "array", leaves[-1]))
            if axis is not None and array.size:
                out[len(leaves) - 1] = array.take([0], axis=axis)
            out[len(leaves) - 1, ...][tuple(slice(size) for size in array.shape)] = array
            leaves.pop()
        with jax.enable_x64(), jax.ensure_compile_time_eval():
            stacked.append(jax.device_put(out))
    return jax.tree.unflatten(structure, stacked)
