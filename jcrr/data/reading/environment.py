"""The `occasions` table: covariates of the environment."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jcrr.data.encounters import Encounters, Label
from jcrr.data.fields import static_frame
from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.data.reading.covariates import check_names, values_of
from jcrr.data.reading.dates import is_date, parse_dates
from jcrr.data.reading.source import open_source
from jcrr.data.reading.timeline import label
from jcrr.data.tables.column import Column
from jcrr.data.tables.table import TIME_NAMES, Table, key
from jcrr.display import counted, listed, quoted
from jcrr.errors import DataError


def read_environment(occasions: Any, data: Encounters, options: Options, notes: Notes) -> pd.DataFrame:
    own = Notes()
    try:
        frame = _read(occasions, data, options, own)
    except DataError as error:
        raise DataError(f"In the `occasions` table: {error}") from None
    notes.adopt(own, "In the `occasions` table: ")
    return frame


def _read(occasions: Any, data: Encounters, options: Options, notes: Notes) -> pd.DataFrame:
    spelling = Options(decimal=options.decimal, missing=options.missing, encoding=options.encoding)
    table = replace(open_source(occasions, spelling, notes), keep_empty_rows=True).table
    if not table.has_header:
        raise DataError("The columns have no names. Add a header row.")
    time = _time_column(table, data, options)
    rows = _join(time, data, options, notes) if time else _by_position(table, data, notes)
    if time and (key(time.name) == "time" or is_date(time.texts[0]) or time.name in _covariates(data)):
        table = table.without(time)
    check_names([*_covariates(data), *table.names])
    if not table.columns:
        raise DataError("There is a column of times, but no covariate.")
    columns = {}
    for column in table.columns:
        values = values_of(column, notes)
        columns[column.name] = pd.api.extensions.take(values, rows, allow_fill=True)
    return static_frame(columns, len(rows))


def _covariates(data: Encounters) -> list[str]:
    return [*data.static.columns, *data.varying]


def _labels(column: Column, options: Options) -> list[Label | None]:
    """The label that each distinct cell stands for."""
    if any(map(is_date, column.texts)):
        present = [text for text, absent in zip(column.texts, column.absent, strict=True) if not absent]
        dates = parse_dates(present, options.day_first, lambda _: f"Column {quoted(column.name)}")
        iso = {text: day.isoformat() for text, day in zip(present, dates, strict=True)}
        return [iso.get(text) for text in column.texts]
    return [label(number) if np.isfinite(number) else None for number in column.parsed[0]]


def _time_column(table: Table, data: Encounters, options: Options) -> Column | None:
    if named := table.named({"time"}) or (table.named({key(options.time)}) if options.given("time") else []):
        return named[0]
    # Under another name, a column is the time only if it holds the occasions' labels.
    for column in table.named(TIME_NAMES):
        if set(_labels(column, options)) & set(data.labels):
            return column
    names = table.row_names
    if names and data.labels[0] != 1 and set(data.labels[:-1]) <= set(_labels(names, options)):
        return names
    return None


def _join(time: Column, data: Encounters, options: Options, notes: Notes) -> np.ndarray:
    """The table's row for each occasion, or -1."""
    distinct = _labels(time, options)
    time.refuse([found is None for found in distinct], ", where an occasion's label is needed.")
    row_of: dict[Label | None, int] = {}
    for row, code in enumerate(time.codes):
        if row_of.setdefault(distinct[code], row) != row:
            raise DataError(f"{time.places[row]} repeats the time {distinct[code]}. Keep one row for each.")
    rows = np.array([row_of.get(occasion, -1) for occasion in data.labels])
    if (rows < 0).all():
        raise DataError(
            f"The times ({listed(row_of)}) match none of the occasions ({listed(data.labels)}). "
            "Give `start`, the first occasion's label."
        )
    if absent := [occasion for occasion, row in zip(data.labels[:-1], rows, strict=False) if row < 0]:
        notes.add(f"There is no row for {listed(absent)}, so those values are missing.")
    if unused := len(row_of) - int((rows >= 0).sum()):
        notes.add(f"{counted(unused, 'row')} for other times left out.")
    return rows


def _by_position(table: Table, data: Encounters, notes: Notes) -> np.ndarray:
    n = data.n_occasions
    if len(table) not in (n, n - 1):
        raise DataError(
            f"There are {counted(len(table), 'row')}, but {n} occasions need {n}, or {n - 1} for the "
            "intervals. Or add a `time` column of labels to join by."
        )
    gaps = np.diff(table.places.numbers) > 1
    spans_lines = any("\n" in text for column in table.columns for text in column.texts)
    if len(table) == n - 1 and gaps.sum() == 1 and not spans_lines:
        notes.doubt(
            f"The empty row before {table.places[gaps.argmax() + 1].lower()} was passed over, which leaves a "
            "row for each interval. If it stands for missing values, write NA in it."
        )
    for column in table.named(TIME_NAMES):
        if np.any(np.diff(column.parsed[0][column.codes]) <= 0):
            notes.doubt(
                f"The rows were taken in the order given, though {quoted(column.name)} does not rise. "
                "To join by label, name that column `time` and give `start`."
            )
    return np.arange(len(table))
