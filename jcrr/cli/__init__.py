"""The command `jcrr`. Its modules import JAX, pandas and Matplotlib only where they are used."""

import gc
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if arguments is not None:
        return _run(list(arguments))
    # Imports make a million objects that never die, and collecting among them costs a tenth of a small fit.
    gc.set_threshold(200_000, 50, 100)
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda errors: None)(errors="backslashreplace")
    status = _run(sys.argv[1:])
    gc.freeze()
    return status


def _run(arguments: list[str]) -> int:
    from jcrr.cli.app import run

    return run(arguments)
