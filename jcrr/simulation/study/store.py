"""A study's finished replicates on disk: a header line, then a line of JSON for each. See docs/studies.md."""

import json
import os
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from jcrr._version import __version__
from jcrr.errors import StorageError, warn
from jcrr.simulation.study.fingerprint import fingerprint
from jcrr.simulation.study.replicate import ERROR, NOT_CONVERGED, OK, Outcome, replicate_seed

VERSION = 1
OPENING = b'{"format": "jcrr-study"'
LONGEST_HEADER = 2**16  # bytes
SYNC_EVERY = 1.0  # seconds


def header(function: Callable[..., Any], scenarios: Sequence[Mapping[str, Any]], seed: int) -> dict[str, Any]:
    """What tells one study from another. The number of replicates is no part of it."""
    parts = {"function": function, "scenarios": [dict(sorted(each.items())) for each in scenarios]}
    return {
        "format": "jcrr-study",
        "version": VERSION,
        "jcrr": __version__,
        "python": sys.implementation.cache_tag,
        "seed": seed,
        "bytecode": {name: fingerprint(part) for name, part in parts.items()},
        "source": {name: fingerprint(part, source=True) for name, part in parts.items()},
    }


@contextmanager
def open_store(path: str | os.PathLike[str], study: dict[str, Any]) -> Iterator["Store"]:
    """Create the store, or check that it belongs to `study`, and hold it against other processes."""
    if not isinstance(path, str | os.PathLike):
        raise StorageError(f"`store` takes the path of a file, not a {type(path).__name__}.")
    path = Path(path).expanduser()
    with _reporting(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b")
    try:
        store = Store(path, file, study)
        yield store
        store.sync()
    finally:
        with _reporting(path):
            file.close()


@contextmanager
def _reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"The store {path} cannot be used: {error.strerror or error}. "
            "It must be a file that you can write, on a disk with free space."
        ) from error


class Store:
    """Read all of `stored()` before the first `add`."""

    def __init__(self, path: Path, file: BinaryIO, study: dict[str, Any]) -> None:
        self.path = path
        self.file = file
        self.study = study
        self.synced = time.monotonic()
        self._lock()
        with _reporting(path):
            file.seek(0)
            line = file.readline(LONGEST_HEADER)
            if not line.endswith(b"\n") and OPENING.startswith(line[: len(OPENING)]) and not file.read(1):
                # New, or killed before its header was whole.
                file.truncate(0)
                self._write(study)
            else:
                self._check(line)

    def _lock(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(self.file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StorageError(
                f"The store {self.path} is in use by a running study. Wait for it, or stop it."
            ) from None
        except OSError:
            pass  # some network file systems have no locks; a replicate stored twice is read once

    def _check(self, line: bytes) -> None:
        try:
            found = json.loads(line)
        except ValueError:
            found = None
        if not isinstance(found, dict) or found.get("format") != self.study["format"]:
            raise StorageError(f"{self.path} is not the store of a study. Choose another path.")
        if found.get("version") != VERSION:
            raise StorageError(
                f"The store {self.path} has format version {found.get('version')}, and this jcrr reads "
                f"version {VERSION}. Upgrade jcrr, or choose another path."
            )
        basis = "bytecode" if found.get("python") == self.study["python"] else "source"
        digests = found[basis] if isinstance(found.get(basis), dict) else {}
        same = {name: digests.get(name) == digest for name, digest in self.study[basis].items()}
        differences = {
            f"its seed is {found.get('seed')}": found.get("seed") != self.study["seed"],
            "its scenarios differ": not same["scenarios"],
            "its replicate function differs, in its code or in a value that it uses": not same["function"],
        }
        if reasons := [reason for reason, differs in differences.items() if differs]:
            raise StorageError(
                f"The store {self.path} belongs to another study: {'; '.join(reasons)}. "
                "Choose another path, or delete the file to start again."
            )
        if found.get("jcrr") != self.study["jcrr"]:
            warn(
                f"The store {self.path} was begun with jcrr {found.get('jcrr')}, and this is "
                f"{self.study['jcrr']}. Its replicates are kept; delete it to compute them again."
            )

    def stored(self) -> Iterator[Outcome]:
        """Yield the finished replicates, and cut off a last line that a kill left unfinished."""
        with _reporting(self.path):
            for number, line in enumerate(self.file, start=2):
                if not line.endswith(b"\n"):
                    self.file.truncate(self.file.tell() - len(line))
                    break
                if line.strip():
                    yield self._parse(line, number)

    def _parse(self, line: bytes, number: int) -> Outcome:
        try:
            outcome = Outcome(**json.loads(line))
            columns = outcome.values.values()
            sound = (
                all(type(n) is int and n >= 0 for n in (outcome.scenario, outcome.replicate))
                and outcome.seed == replicate_seed(self.study["seed"], outcome.replicate)
                and outcome.status in (OK, NOT_CONVERGED, ERROR)
                and all(isinstance(column, list) and column for column in columns)
                and len({len(column) for column in columns}) <= 1
            )
        except (ValueError, TypeError, AttributeError):
            sound = False
        if not sound:
            raise StorageError(
                f"Line {number} of the store {self.path} is damaged. "
                "Delete that line, and its replicate will be run again."
            )
        return outcome

    def add(self, outcome: Outcome) -> None:
        self._write(outcome._asdict())
        # A flushed line survives the death of this process. Only a power cut needs the slower sync.
        if time.monotonic() - self.synced > SYNC_EVERY:
            self.sync()

    def sync(self) -> None:
        with _reporting(self.path):
            os.fsync(self.file.fileno())
        self.synced = time.monotonic()

    def _write(self, record: Mapping[str, Any]) -> None:
        with _reporting(self.path):
            self.file.seek(0, os.SEEK_END)
            self.file.write(json.dumps(record).encode() + b"\n")
            self.file.flush()
