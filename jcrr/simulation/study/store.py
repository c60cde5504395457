"""A study's finished replicates on disk: a header line, then a line of JSON for each. See docs/studies.md."""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from jcrr.errors import StorageError, warn
from jcrr.runtime.atomic_write import draft_of
from jcrr.runtime.executors import Lost, Results
from jcrr.simulation.study.identity import VERSION, are_alike, compare_headers, spot_checks
from jcrr.simulation.study.replicate import ERROR, NOT_CONVERGED, OK, Outcome, replicate_seed

OPENING = b'{"format": "jcrr-study"'
LONGEST_HEADER = 2**16  # bytes
SYNC_EVERY = 1.0  # seconds


@contextmanager
def open_store(path: str | os.PathLike[str], study: dict[str, Any]) -> Iterator["Store"]:
    """Create the store, or check that it belongs to `study`, and hold it against other processes."""
    if not isinstance(path, str | os.PathLike):
        raise StorageError(f"`store` takes the path of a file, not a {type(path).__name__}.")
    path = Path(path).expanduser()
    with _reporting(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.open("a+b").close()
    with _locked(path), closing(Store(path, study)) as store:
        store.begin()
        yield store
        store.sync()


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    real = path.resolve()
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(real.with_name(f".{real.name}.lock"), timeout=0))
        except Timeout:
            raise StorageError(
                f"The store {path} is in use by a running study. Wait for it, or stop it."
            ) from None
        except (OSError, NotImplementedError):
            pass  # some network file systems have no locks; a replicate stored twice is read once
        yield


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
    """Call `confirm`, and read all of `stored()`, before the first `add`."""

    def __init__(self, path: Path, study: dict[str, Any]) -> None:
        self.path = path
        self.study = study
        self.synced = time.monotonic()
        self.doubts: list[str] = []
        with _reporting(path):
            self.file = path.open("a+b")

    def begin(self) -> None:
        with _reporting(self.path):
            self.file.seek(0)
            line = self.file.readline(LONGEST_HEADER)
            is_cut = not line.endswith(b"\n") and OPENING.startswith(line[: len(OPENING)])
            if is_cut and not self.file.read(1):
                # New, or killed before its header was whole.
                self.file.truncate(0)
                self._write(self.study)
            else:
                self._check(line)

    def close(self) -> None:
        with _reporting(self.path):
            self.file.close()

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
        reasons, self.doubts = compare_headers(found, self.study)
        if reasons:
            raise StorageError(self._refusal(reasons))
        if found.get("jcrr") != self.study["jcrr"]:
            warn(
                f"The store {self.path} was begun with jcrr {found.get('jcrr')}, and this is "
                f"{self.study['jcrr']}. Its replicates are kept; delete it to compute them again."
            )
        self.study = self.study | {"jcrr": found.get("jcrr")}

    def _refusal(self, reasons: list[str]) -> str:
        return (
            f"The store {self.path} belongs to another study: {'; '.join(reasons)}. "
            "Choose another path, or delete the file to start again."
        )

    def confirm(self, run: Callable[[Iterable[tuple[int, int]], int], Results], scenarios: int) -> None:
        """Where the digests leave a doubt, `run` some stored replicates again, and note the new ones."""
        if not self.doubts:
            return
        expected = spot_checks(self.stored())
        if any(scenario >= scenarios for scenario, _ in expected):
            raise StorageError(self._refusal(["it has more scenarios"]))
        with closing(run(expected, len(expected))) as results:
            for key, outcome in results:
                if isinstance(outcome, Lost):
                    raise StorageError(
                        f"A worker died while it checked a replicate of the store {self.path}, perhaps "
                        "for lack of memory. Run the study again with fewer workers."
                    )
                if not are_alike(expected[key], outcome):
                    raise StorageError(
                        f"{self._refusal(self.doubts)} Replicate {key[1]} of scenario {key[0]} was run "
                        "again, and came out differently. If you are sure that the study is the same, run "
                        "one replicate into a new store, and append to it all lines of this one but the "
                        "first."
                    )
        with _reporting(self.path):
            with draft_of(self.path) as draft, self.file:
                draft.write(json.dumps(self.study).encode() + b"\n")
                self._skip_header()
                shutil.copyfileobj(self.file, draft)
            self.file = self.path.open("a+b")

    def _skip_header(self) -> None:
        self.file.seek(0)
        self.file.readline()

    def stored(self) -> Iterator[Outcome]:
        """Yield the finished replicates, and cut off a last line that a kill left unfinished."""
        with _reporting(self.path):
            self._skip_header()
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
