"""The cache's folder: where it is, whether it is safe, and which of its entries to remove."""

import json
import os
import stat
import sys
from contextlib import suppress
from pathlib import Path

from jcrr.runtime.atomic_write import draft_of

ENTRIES = "jit_*-" + "[0-9a-f]" * 64 + "-cache"  # nothing else in the folder is touched
TRACE = "jit_traced-"
CHECKED = "jcrr-checked.json"


def user_cache() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or Path.home() / "AppData" / "Local")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Caches"
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


def open_to_others(folder: Path) -> Path | None:
    """The folder, if others can write to it, or one above it in which they could put another in its place."""
    if sys.platform == "win32":  # its permissions are not in a file's mode
        return None
    status = folder.stat()
    if _is_anothers(status) or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return folder
    for parent in (*folder.absolute().parents, *folder.resolve().parents):
        status = parent.stat()
        # Many systems give each user a group of their own, which may write to all their folders.
        others = stat.S_IWOTH | (stat.S_IWGRP if status.st_gid != os.getegid() else 0)
        if status.st_mode & others and not status.st_mode & stat.S_ISVTX:
            return parent
    return None


def _is_anothers(status: os.stat_result) -> bool:
    return sys.platform != "win32" and status.st_uid not in (0, os.geteuid())


def prune(folder: Path, max_bytes: int) -> None:
    """Remove the entries that were used longest ago."""
    entries = []
    for file in folder.glob(ENTRIES):
        with suppress(OSError):
            status = file.stat()
            entries.append((max(status.st_atime, status.st_mtime), status.st_size, file))
    total = 0
    for _, size, file in sorted(entries, reverse=True):
        total += size
        if total > max_bytes:
            with suppress(OSError):
                file.unlink()


def remove_damaged(folder: Path) -> None:
    """JAX never writes over an entry, so one that a kill or a full disk cut short would miss for ever.

    Reading every entry would slow every start, so the size and date of those found whole are noted.
    """
    try:
        before = set(json.loads((folder / CHECKED).read_bytes()))
    except (OSError, ValueError, TypeError):
        before = set()
    whole = set()
    for file in folder.glob(ENTRIES):
        with suppress(OSError):
            status = file.stat()
            note = f"{file.name} {status.st_size} {status.st_mtime_ns}"
            if _is_anothers(status) or not (note in before or _is_whole(file)):
                file.unlink()
            else:
                whole.add(note)
    with suppress(OSError):
        if not whole:
            (folder / CHECKED).unlink()
        elif whole != before:
            with draft_of(folder / CHECKED) as notes:
                notes.write(json.dumps(sorted(whole)).encode())


def _is_whole(file: Path) -> bool:
    if file.name.startswith(TRACE):  # it has a checksum, and is replaced when that fails
        return True
    # JAX's choice of compression is private. If this function goes, damage only costs time again.
    unpack = getattr(sys.modules.get("jax._src.compilation_cache"), "decompress_executable", bytes)
    try:
        return bool(unpack(file.read_bytes()))
    except Exception:  # each compressor has its own error
        return False
