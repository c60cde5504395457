"""`dates`: a date for each occasion, from a list, a long table or the `occasions` table."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from jcrr.data.reading.dates import date_column, days_of, is_date, parse_dates
from jcrr.data.reading.environment import days_in_occasions
from jcrr.data.reading.source import Source
from jcrr.data.reading.timeline import Timeline, from_dates
from jcrr.data.tables.column import Column
from jcrr.data.tables.frames import cell_text
from jcrr.data.tables.table import Table, key
from jcrr.display import counted, listed, quoted
from jcrr.errors import DataError


def date_columns(table: Table, source: Source) -> list[Column]:
    """The columns that `dates` names: none if it lists dates, or is for the `occasions` table."""
    names = source.options.dates
    if not names or _are_dates(names):
        return []
    if source.occasions is not None and not table.named({key(names[0])}):
        return []
    return [table.column(name, "dates") for name in names]


def days_of_captures(columns: list[Column], occasion: np.ndarray, n: int, source: Source) -> np.ndarray:
    """[occasion]: the middle day of its rows, which one mistyped date does not move. NaN if it has none."""
    days = pd.Series(days_of(date_column(columns, "dates"), source.options.day_first))
    return days.groupby(occasion).quantile(0.5, interpolation="lower").reindex(range(n)).to_numpy()


def dated(timeline: Timeline, source: Source, days: np.ndarray | None = None) -> Timeline:
    """Add the dates, and the intervals that they give unless `intervals` states them."""
    options, labels = source.options, timeline.labels
    if not options.dates:
        return timeline
    days = _filled(_stated(timeline, source) if days is None else days, timeline, source)
    dates = [date.fromordinal(int(day)) for day in days]
    if (back := np.diff(days) <= 0).any():
        at = int(back.argmax())
        raise DataError(
            f"Occasion {labels[at + 1]} has the date {dates[at + 1]}, which is not after that of occasion "
            f"{labels[at]}, {dates[at]}. Correct the date, or leave out the rows of one with `where`."
        )
    timeline = replace(timeline, dates=tuple(day.isoformat() for day in dates))
    if options.intervals is not None:
        return timeline
    source.notes.add("The intervals are the times between the occasions' dates.")
    spaced = from_dates(dates, options)
    return replace(timeline, intervals=spaced.intervals, unit=spaced.unit)


def _are_dates(given: tuple) -> bool:
    return any(is_date(cell_text(each)) for each in given)


def _stated(timeline: Timeline, source: Source) -> np.ndarray:
    given, n = source.options.dates, len(timeline.labels)
    if not _are_dates(given):
        if source.occasions is None:
            raise DataError(
                f"`dates` is {listed(map(quoted, given))}. Give a date for each occasion, or name the column "
                "of dates in a long table or in the `occasions` table."
            )
        return days_in_occasions(source.occasions, timeline.labels, source.options)
    if len(given) != n:
        raise DataError(
            f"`dates` has {counted(len(given), 'date')}, but there are {n} occasions. With pairs, the end of "
            "the last interval is one too."
        )
    dates = parse_dates([cell_text(each) for each in given], source.options.day_first, lambda _: "In `dates`")
    return np.array([day.toordinal() for day in dates], dtype=float)


def _filled(days: np.ndarray, timeline: Timeline, source: Source) -> np.ndarray:
    """An occasion with no date is placed between its neighbours, or beyond them at their mean pace."""
    known = np.flatnonzero(~np.isnan(days))
    if len(known) == len(days):
        return days
    if len(known) < 2:
        raise DataError("Fewer than two occasions have a date. Complete the columns of `dates`.")
    every = np.arange(len(days))
    beyond = every - every.clip(known[0], known[-1])
    pace = (days[known[-1]] - days[known[0]]) / (known[-1] - known[0])
    absent = [timeline.labels[i] for i in np.flatnonzero(np.isnan(days))]
    source.notes.add(f"Occasions with no date were spaced evenly among the others: {listed(absent)}.")
    return (np.interp(every, known, days[known]) + pace * beyond).round().clip(1, date.max.toordinal())
