"""The traces of a fit's programs are kept beside JAX's cache, which spares compiling but not tracing.

JAX finds a compiled program by its trace, and so can never find a stale one. A trace is found by its shapes
and by the code in memory that makes it. Where jcrr cannot vouch for that code, nothing is kept.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import wraps
from pathlib import Path
from typing import Any

import jax
import jaxlib

from jcrr.runtime.atomic_write import draft_of
from jcrr.runtime.cache_folder import TRACE
from jcrr.runtime.code_digest import code_digest

SETTINGS = ("jax_enable_x64", "jax_default_matmul_precision", "jax_numpy_dtype_promotion")
folders: set[str] = set()
"""Those that `enable_cache` has made. A cache that the user gave to JAX is left to JAX."""


def remembered(function: Callable[..., Any], table: Mapping[str, Any]) -> Callable[..., Any]:
    """The same function, for use under `jax.jit`. It must return an array or a plain tuple of them."""

    @wraps(function)
    def traced(*arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        if (path := _place(function, table, tree, leaves)) is None:
            return function(*arguments)
        if (exported := _read(path)) is None:
            flat = jax.jit(lambda *given: function(*jax.tree.unflatten(tree, given)))
            shapes = (jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
            content = bytes(jax.export.export(flat)(*shapes).serialize())
            # Tracing may have imported a library, in another version than was expected.
            if path == _place(function, table, tree, leaves):
                with suppress(OSError), draft_of(path) as file:
                    file.write(hashlib.sha256(content).digest() + content)
            exported = jax.export.deserialize(bytearray(content))
        return exported.call(*leaves)

    return traced


def _read(path: Path) -> Any:
    """None if the file is missing or damaged."""
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return jax.export.deserialize(bytearray(stored[32:]))
    return None


def _place(
    function: Callable[..., Any], table: Mapping[str, Any], tree: Any, leaves: list[Any]
) -> Path | None:
    folder = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    if folder not in folders or jax.local_device_count() > 1:
        return None
    settings = [str(jax.config.values.get(name)) for name in SETTINGS]
    shapes = [(leaf.shape, str(leaf.dtype)) for leaf in leaves]
    code = [function, table, list(_structure(tree)), jax, jaxlib]
    key = code_digest([code, jax.default_backend(), settings, shapes])
    # Named as JAX names its entries, so that the oldest of both are removed alike.
    return Path(folder) / f"{TRACE}{key}-cache" if key else None


def _structure(tree: Any) -> Iterator[Any]:
    """Each node's type, its static values and its number of children."""
    yield tree.node_data(), len(tree.children()), tree.num_leaves
    for child in tree.children():
        yield from _structure(child)
