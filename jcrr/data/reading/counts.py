"""The column that counts the animals with each history. Its name suggests it, and its contents must agree."""

import numpy as np

from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.data.reading.covariates import tag_column
from jcrr.data.tables.column import Column
from jcrr.data.tables.table import Table, key
from jcrr.display import quoted
from jcrr.errors import DataError

LOWEST_KILOHERTZ = 25_000  # of the bands used to track animals


def count_column(table: Table, options: Options, notes: Notes, marks: np.ndarray) -> Column | None:
    """`marks` is bool [row, position]: where the histories have an encounter."""
    if options.freq is not None:
        return table.column(options.freq, "freq")
    found = table.named({"freq", "frequency"}) or table.named({"count", "counts"})
    if not found or found[0].order is not None:
        for column in table.named({"n", "number", "num", "animals", "nanimals"}):
            _as_covariate(column, "", notes)
        return None
    column, tags = found[0], tag_column(table, options)
    numbers = column.parsed[0][column.codes]
    if len(numbers) >= 5 and numbers.max() > 1 and np.array_equal(numbers, marks.sum(axis=1)):
        return _as_covariate(column, " holds the number of captures in each history. It", notes)
    # Row numbers name the rows of any table, but a tag names one animal.
    tagged = tags is not None and not np.array_equal(tags.parsed[0][tags.codes], np.arange(1, len(table) + 1))
    if is_radio_band(column) and (tagged or _cannot_be_counts(column)):
        return _as_covariate(column, " looks like the frequencies of transmitters. It", notes)
    # `freq` is RMark's own name for counts, which may well stand beside names for the rows.
    is_rmarks = key(column.name) == "freq"
    if tags is not None and tagged and ((numbers > 10).all() if is_rmarks else (np.abs(numbers) > 1).any()):
        if not is_rmarks and len(np.unique(marks, axis=0)) < len(marks):
            raise DataError(
                f"Each row has a tag in {quoted(tags.name)}, as one animal would, but {quoted(column.name)} "
                f'may count several. Give freq="{column.name}" if it does, or else ignore="{column.name}".'
            )
        notes.doubt(
            f"Each row has a tag in {quoted(tags.name)}, but {quoted(column.name)} was taken to count "
            f'several animals. Give freq="{column.name}" if it does, or else ignore="{column.name}".'
        )
    notes.add(f"Column {quoted(column.name)} holds the number of animals with each history.")
    return column


def counts_of_animals(table: Table, options: Options, notes: Notes, names: set[str]) -> Column | None:
    """The counts of a table with no histories to check them against."""
    if options.freq is not None:
        return table.column(options.freq, "freq")
    column = next((column for column in table.named(names) if column.order is None), None)
    if column is not None and is_radio_band(column):
        return _as_covariate(column, " looks like the frequencies of transmitters. It", notes)
    return column


def is_radio_band(column: Column) -> bool:
    """Large numbers that lie close together, as counts of histories never do."""
    numbers = column.parsed[0][~np.isnan(column.parsed[0])]
    return len(numbers) > 1 and numbers.min() >= 25 and numbers.max() < 1.25 * numbers.min()


def _cannot_be_counts(column: Column) -> bool:
    """Fractions, as of megahertz; or kilohertz, a different number in each of many rows."""
    numbers = column.parsed[0][column.codes]
    if (numbers % 1 > 0).any():
        return True
    return len(numbers) == len(column.values) >= 10 and numbers.min() >= LOWEST_KILOHERTZ


def _as_covariate(column: Column, reason: str, notes: Notes) -> Column | None:
    notes.doubt(
        f"Column {quoted(column.name)}{reason} was taken as a covariate, and each row as one animal. "
        f'If it counts animals, give freq="{column.name}".'
    )
    return None
