"""A path or a frame, opened."""

import os
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.data.reading.conditions import rows_where
from jcrr.data.reading.dates import seasons_as_years
from jcrr.data.tables.column import Column
from jcrr.data.tables.decoding import decode, is_saved_result, tidy
from jcrr.data.tables.delimited import read_delimited
from jcrr.data.tables.frames import as_pandas, read_frame
from jcrr.data.tables.r_data import is_r_data, read_r_data
from jcrr.data.tables.table import TIME_NAMES, Table, key, spelled
from jcrr.data.tables.workbook import is_workbook, read_workbook
from jcrr.data.writing.record import PREFIX, Record, damaged, loads
from jcrr.display import listed, quoted
from jcrr.errors import DataError, suggest


@dataclass(eq=False)
class Source:
    """What a layout reads: text if the file is text, and on request the table that it holds."""

    content: str | bytes | pd.DataFrame
    options: Options
    notes: Notes
    keep_empty_rows: bool = False
    record: Record | None = None
    """Set if `write` made the file."""
    recorded: dict[str, Column] = field(default_factory=dict)
    """The columns that the record describes, which the layout does not see."""
    occasions: "Source | None" = None
    """The `occasions` table, if there is one."""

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
        table = self._without_record(table)
        for name, _ in self.options.spellings:
            if name is not None:
                table.column(name, "missing")
        return self.prepared(rows_where(table, self.options, self.notes))

    def prepared(self, table: Table) -> Table:
        """Apply the options that hold for any table."""
        table = table if self.record else _with_years(table, self.options)
        factors = [table.column(name, "factors") for name in self.options.factors]
        ignored = [table.column(name, "ignore") for name in self.options.ignore]
        if ignored:
            self.notes.add(f"Left out, as asked: {listed(quoted(column.name) for column in ignored)}.")
        kept = [
            replace(c, order=c.order or ()) if c in factors else c for c in table.without(*ignored).columns
        ]
        headings = {name for entry in self.record.covariates for name in entry.columns} if self.record else ()
        for column in (column for column in kept if column.name in headings):
            self.recorded[column.name] = spelled(replace(table, columns=[column]), self.options).columns[0]
        return spelled(replace(table, columns=[c for c in kept if c.name not in headings]), self.options)

    def find_record(self) -> None:
        """Take up the record of a file that `write` made, before a layout is chosen."""
        if self.text.lstrip().startswith("/*"):
            if found := re.search(rf"/\* {PREFIX}(\{{[^*]*)\*/", self.text):
                self._adopt(found[1])
        elif not self.text or "jcrr" in self.text.partition("\n")[0]:
            _ = self.table

    def _without_record(self, table: Table) -> Table:
        named = [column for column in table.columns if re.fullmatch("jcrr_*", column.name) and column.is_text]
        pieces = {c: v for c in named for v in c.values if v.startswith(PREFIX)}
        if pieces:
            if any(sum(v.startswith(PREFIX) for v in column.values) > 1 for column in pieces):
                raise damaged()
            self._adopt("".join(piece.removeprefix(PREFIX) for piece in pieces.values()))
        elif table.named({"jcrr"}):
            self.notes.doubt(
                "The `jcrr` column has lost its settings, so the labels, intervals, environment "
                "and ages are unknown unless you give them as options."
            )
        return table.without(*(pieces or table.named({"jcrr"})))

    def _adopt(self, text: str) -> None:
        """The file knows its own layout and coding; the user's other options come first."""
        record = self.record = loads(text)
        try:
            own = ("layout", "coding", "histories", "codes")
            stored = {k: v for k, v in record.options.items() if k in own or not self.options.given(k)}
            self.options = replace(self.options, **stored)
            _ = [set(entry.columns) for entry in record.covariates]
        except (TypeError, AttributeError):
            raise damaged() from None


def _with_years(table: Table, options: Options) -> Table:
    timed = table.named(TIME_NAMES | {key(options.time)})
    columns = []
    for column, name in zip(table.columns, seasons_as_years(table.names), strict=True):
        values = column.values
        if column in timed and column.is_text:
            values = np.array(seasons_as_years(values.tolist()), dtype=object)
        columns.append(replace(column, name=name, values=values))
    return replace(table, columns=columns)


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
    if is_r_data(raw):
        frame = read_r_data(raw, options, notes)
        if options.intervals is None and not options.dates:
            options = replace(options, intervals=frame.attrs.pop("intervals", None))
        return Source(frame, options, notes)
    if is_saved_result(raw):
        raise DataError("The file is a saved result. Open it with `jcrr.load`; its data are `.model.data`.")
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
