"""A path or a frame, opened."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from jcrr.data.decoding import decode, tidy
from jcrr.data.delimited import read_delimited
from jcrr.data.frames import as_pandas, read_frame
from jcrr.data.notes import Notes, listed, quoted
from jcrr.data.options import Options
from jcrr.data.table import Table, spelled
from jcrr.data.workbook import is_workbook, read_workbook
from jcrr.errors import DataError, suggest


@dataclass(eq=False)
class Source:
    """What a layout reads: text if the file is text, and on request the table that it holds."""

    content: str | bytes | pd.DataFrame
    options: Options
    notes: Notes
    keep_empty_rows: bool = False

    @property
    def text(self) -> str:
        return self.content if isinstance(self.content, str) else ""

    @cached_property
    def table(self) -> Table:
        if isinstance(self.content, str):
            table = read_delimited(self.content, self.options, self.notes)
        elif isinstance(self.content, bytes):
            table = read_workbook(self.content, self.options, self.notes)
        else:
            table = read_frame(self.content, self.notes, keep_empty_rows=self.keep_empty_rows)
        return self.prepared(table)

    def prepared(self, table: Table) -> Table:
        """Apply the options that hold for any table."""
        table = spelled(table, self.options)
        factors = [table.column(name, "factors") for name in self.options.factors]
        ignored = [table.column(name, "ignore") for name in self.options.ignore]
        if ignored:
            self.notes.add(f"Left out, as asked: {listed(quoted(column.name) for column in ignored)}.")
        kept = table.without(*ignored).columns
        return replace(table, columns=[replace(c, order=c.order or ()) if c in factors else c for c in kept])


def open_source(source: Any, options: Options, notes: Notes) -> Source:
    if (frame := as_pandas(source)) is not None:
        return Source(frame, options, notes)
    if isinstance(source, str | os.PathLike):
        raw = _contents(Path(source))
    elif hasattr(source, "read"):
        raw = source.read()
    else:
        raise DataError(f"The data must be a path or a data frame, not {type(source).__name__}.")
    if isinstance(raw, str):
        return Source(tidy(raw), options, notes)
    return Source(raw if is_workbook(raw) else decode(raw, options.encoding, notes), options, notes)


def _contents(path: Path) -> bytes:
    try:
        return path.expanduser().read_bytes()
    except FileNotFoundError:
        near = suggest(path.name, [p.name for p in path.parent.glob("*")])
        hint = f" {near}" if near.startswith("Did") else ""
        raise DataError(f"There is no file {quoted(path)}.{hint}") from None
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(f"{quoted(path)} cannot be read: {getattr(error, 'strerror', error)}.") from None
