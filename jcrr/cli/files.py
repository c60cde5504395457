"""Output files are checked before the work, and written whole or not at all."""

import os
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from jcrr.cli import console
from jcrr.errors import JcrrError
from jcrr.runtime.atomic_write import draft_of

STANDARD_OUTPUT = "-"


def check(outputs: Mapping[str, str | None], inputs: Iterable[str | None]) -> None:
    """`outputs` maps flags to their paths."""
    taken = {_real(name): "an input" for name in inputs if name}
    for flag, name in outputs.items():
        if name is None:
            continue
        if name == STANDARD_OUTPUT and flag not in ("--json", "--csv"):
            raise JcrrError(f"{flag} needs a file's name. It cannot write to standard output.")
        path = _real(name)
        if path in taken:
            raise JcrrError(f'{flag} "{name}" would overwrite {taken[path]}. Choose another name.')
        taken[path] = f"the output of {flag}"
        if name != STANDARD_OUTPUT and (reason := _obstacle(path)):
            raise JcrrError(f'{flag} "{name}" cannot be written: {reason}.')


def _real(name: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(name)))  # noqa: PTH111


def _obstacle(path: Path) -> str | None:
    try:
        if path.is_dir():
            return "it is a folder"
        if path.exists():
            if not os.access(path, os.W_OK):
                return "it is read-only"
            if not path.is_file():
                return None
        if not path.parent.is_dir():
            return "its folder does not exist"
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        return str(error.strerror).lower()
    return None


def write(name: str, content: str | bytes) -> None:
    """Text is UTF-8, on standard output too, whatever the terminal's own encoding."""
    encoded = content if isinstance(content, bytes) else content.encode(errors="backslashreplace")
    if name == STANDARD_OUTPUT:
        binary = getattr(sys.stdout, "buffer", None)
        console.emit(encoded if binary else content, binary or sys.stdout)
        return
    try:
        with draft_of(Path(name).expanduser()) as file:
            file.write(encoded)
    except OSError as error:
        raise JcrrError(f'"{name}" cannot be written: {error.strerror}.') from None
