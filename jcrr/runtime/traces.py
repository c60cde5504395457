"""The traces of a fit's programs are kept beside JAX's cache, which spares compiling but not tracing.

JAX finds a compiled program by its trace, and so can never find a stale one. A trace is found by all the code
and shapes that go into it. Where jcrr cannot vouch for that code, nothing is kept.
"""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, wraps
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax

from jcrr._version import IMPORTED_AT
from jcrr.runtime.atomic_write import draft_of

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
    if folder not in folders or jax.local_device_count() > 1 or not _source():
        return None
    parts = [function, *_structure(tree), *table.values()]
    if any(callable(part) and not _is_ours(part) for part in parts):
        return None
    words = [f"{part.__module__}.{part.__qualname__}" if callable(part) else part for part in parts]
    key = repr([_source(), jax.default_backend(), words, [(leaf.shape, leaf.dtype) for leaf in leaves]])
    # Named as JAX names its entries, so that the oldest of both are removed alike.
    return Path(folder) / f"jit_traced-{hashlib.sha256(key.encode()).hexdigest()}-cache"


def _is_ours(code: Any) -> bool:
    return str(getattr(code, "__module__", "")).partition(".")[0] in ("jcrr", "jax")


def _structure(tree: Any) -> Iterator[Any]:
    """Each node's type, its static values and its number of children."""
    kind, static = tree.node_data() or (None, None)
    if kind not in (tuple, list, type(None)):
        yield kind
    yield from static if isinstance(static, tuple) else [static]
    yield len(tree.children()), tree.num_leaves
    for child in tree.children():
        yield from _structure(child)


@cache
def _source() -> str:
    """A digest of the code, or "" if its files may not be what this process runs."""
    digest = hashlib.sha256(repr([version(name) for name in ("jax", "jaxlib", "optax")]).encode())
    try:
        files = sorted(Path(__file__).parent.parent.rglob("*.py"))
        for file in files:
            digest.update(file.read_bytes())
        return digest.hexdigest() if files and all(f.stat().st_mtime < IMPORTED_AT for f in files) else ""
    except OSError:
        return ""
