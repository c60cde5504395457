"""Compiled programs are kept on disk, so that a second process need not compile them again."""

import contextlib
import os
import sys
import warnings
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from jcrr.errors import ModelError
from jcrr.runtime import traces


def enable_cache(
    folder: str | os.PathLike[str] | None = None, *, max_bytes: int = 256 * 2**20
) -> Path | None:
    """Turn on JAX's compilation cache for this process, and return its folder, or None if there can be none.

    The default is `JCRR_CACHE_DIR`, or else `jcrr` in the user's cache folder. Each call first removes the
    programs that were used longest ago, down to `max_bytes`. A folder that is read-only or damaged only
    costs time.
    """
    if not isinstance(max_bytes, int) or max_bytes < 0:
        raise ModelError(f"`max_bytes` must be a whole number that is not negative, not {max_bytes!r}.")
    try:
        path = Path(folder or os.environ.get("JCRR_CACHE_DIR") or _user_cache() / "jcrr").expanduser()
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        _prune(path, max_bytes)
    except (OSError, RuntimeError):
        return None
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    compilation_cache.reset_cache()
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    traces.folders.add(str(path))
    return path


def _user_cache() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


def _prune(path: Path, max_bytes: int) -> None:
    """Only the cache's own entries are touched, whatever else the folder holds."""
    entries = []
    for file in path.glob("jit_*-" + "[0-9a-f]" * 64 + "-cache"):
        with contextlib.suppress(OSError):
            status = file.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, file))
    total = 0
    for _, size, file in sorted(entries, reverse=True):
        total += size
        if total > max_bytes:
            with contextlib.suppress(OSError):
                file.unlink()
