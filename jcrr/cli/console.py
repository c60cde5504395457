"""What the command prints."""

import os
import re
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import IO, Any

from jcrr.cli.rewording import with_flags
from jcrr.display import printable
from jcrr.errors import JcrrError, JcrrWarning

NOT_CONVERGED = 3  # the exit status

_current: ContextVar["Session"] = ContextVar("session")


@dataclass
class Session:
    """One run of the command."""

    command: str
    flags: Collection[str]
    warnings: list[str] = field(default_factory=list)
    covariates: set[str] = field(default_factory=set)
    """The data's own names, which are never taken for options."""

    def reword(self, message: str) -> str:
        return with_flags(message, self.flags, self.covariates)

    def reword_advice(self, summary: str) -> str:
        return re.sub(r"(?m)^Warning: .*", lambda line: self.reword(line[0]), summary)

    def complain(self, message: str) -> None:
        tell(f"Error: {self.reword(message)}")

    def warn(self, message: Warning | str, *place: Any, **more: Any) -> None:
        if (text := self.reword(str(message))) not in self.warnings:
            self.warnings.append(text)
            tell(f"Warning: {text}")


@contextmanager
def session(command: str, flags: Collection[str]) -> Iterator[Session]:
    token = _current.set(begun := Session(command, flags))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", JcrrWarning)
            warnings.showwarning = begun.warn
            yield begun
    finally:
        _current.reset(token)


def current() -> Session:
    return _current.get()


def say(text: str) -> None:
    emit(printable(text) + "\n", sys.stdout)


def tell(text: str) -> None:
    emit(printable(text) + "\n", sys.stderr)


def emit(content: str | bytes, stream: IO[Any]) -> None:
    try:
        if stream is not None:
            stream.write(content)
            stream.flush()
    except BrokenPipeError:
        # A reader such as `head` has seen enough, but the files are still to be written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    except OSError as error:
        raise JcrrError(f"The output cannot be written: {error.strerror}.") from None
