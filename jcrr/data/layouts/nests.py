"""Nest checks: the days on which each nest was found, last present and last checked, and its fate."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from jcrr.data.encounters import Encounters
from jcrr.data.fields import KNOWN_FATE
from jcrr.data.known_fates import NEST_COLUMNS, first_day, from_checks
from jcrr.data.reading.assemble import assemble
from jcrr.data.reading.counts import counts_of_animals
from jcrr.data.reading.dates import days_of, is_date
from jcrr.data.reading.histories import Histories
from jcrr.data.reading.source import Source
from jcrr.data.reading.timeline import SERIAL_DATE, Timeline, are_serial_dates, from_numbers
from jcrr.data.tables.column import Column
from jcrr.data.tables.table import Table, check_size, key
from jcrr.data.writing.record import damaged
from jcrr.display import counted, listed, quoted
from jcrr.errors import DataError

OPTIONS = {"id", "freq", "histories", "where"}


def recognises(source: Source) -> bool:
    named = source.table.named({key(name) for name in NEST_COLUMNS[:3]})
    return len(named) > 1 and not source.options.given("time")


def read(source: Source) -> Encounters:
    table, options = source.table, source.options
    if options.histories and len(options.histories) != len(NEST_COLUMNS):
        raise DataError(
            f"For nests, `histories` names the four columns {listed(NEST_COLUMNS)}, in that order."
        )
    if not options.histories and (absent := [name for name in NEST_COLUMNS if not table.named({key(name)})]):
        raise DataError(
            f"Nest checks need the columns {listed(NEST_COLUMNS)}, and none is {quoted(absent[0])}. Rename "
            "it, or name all four in `histories`."
        )
    checks = [table.column(name, "histories") for name in options.histories or NEST_COLUMNS]
    freq = counts_of_animals(table, options, source.notes, {"freq", "frequency"})
    rest = table.without(*checks, freq)
    if not source.record:
        # MARK takes a nest's name only as a comment.
        rest = replace(rest, columns=[_without_comment_marks(column) for column in rest.columns])
    return from_columns(source, checks, freq, rest)


def from_columns(
    source: Source,
    checks: list[Column],
    freq: Column | None,
    rest: Table,
    groups: Mapping[str, pd.Categorical] | None = None,
    group: np.ndarray | None = None,
) -> Encounters:
    """`group` is each row's position among the levels of `groups`."""
    options, fate = source.options, checks[3]
    fate.refuse(
        ~np.isin(fate.parsed[0], (0, 1)), ", but a fate is 1 if the nest failed, and 0 if it did not."
    )
    failed = fate.parsed[0][fate.codes] == 1
    (found, present, checked), timeline = _occasions(checks[:3], source)
    usable = _check_order(found, present, checked, failed, rest, source)
    counts = np.ones(len(rest), np.int64) if freq is None else freq.counts("a count of nests")
    if freq is not None:
        freq.refuse(freq.parsed[0] < 0, ", but a count of nests cannot be negative.")
    if not usable.all():
        source.recorded = {name: c.take(usable, c.places.take(usable)) for name, c in source.recorded.items()}
        rest = rest.take(usable)
    if options.age is None and not source.record:
        rest = _with_ages(rest, found[usable], timeline, source)
    days = (each[usable] for each in (found, present, checked, failed))
    events, unsampled, unsearched, removed = from_checks(*days, len(timeline.labels))  # type: ignore[call-arg]
    histories = Histories(events, unsampled, unsearched, KNOWN_FATE, removed=removed)
    member = 1 if group is None else group[:, None] == np.arange(group.max() + 1)
    data = assemble(
        source, histories, rest, (counts[:, None] * member)[usable], groups=groups, timeline=timeline
    )
    return replace(data, layout="nests")


def _without_comment_marks(column: Column) -> Column:
    if not column.is_text or not all(text.startswith("/*") and text.endswith("*/") for text in column.texts):
        return column
    return replace(column, values=np.array([text[2:-2].strip() for text in column.texts], dtype=object))


def _occasions(columns: list[Column], source: Source) -> tuple[np.ndarray, Timeline]:
    """[column, row]: positions among the days from the first find to the last check."""
    for column in columns:
        column.refuse(column.absent, ", where a day is needed. Complete the row or delete it.")
    dated = any(map(is_date, columns[0].texts[:100]))
    if dated:
        # Read as one column, so that any date settles the order of day and month for all.
        sizes = np.cumsum([0, *(len(column.values) for column in columns)])
        joined = replace(
            columns[0],
            values=np.array([text for column in columns for text in column.texts], dtype=object),
            codes=np.concatenate([c.codes.astype(int) + at for c, at in zip(columns, sizes, strict=False)]),
            places=columns[0].places.take(np.tile(np.arange(len(columns[0].codes)), len(columns))),
        )
        days = days_of(joined, source.options.day_first).reshape(len(columns), -1).astype(np.int64)
    else:
        days = np.array([column.counts("a day") for column in columns])
        if are_serial_dates(days.ravel()):
            columns[0].refuse(columns[0].parsed[0] > 0, f", which{SERIAL_DATE}")
    if source.record:
        n = len(source.record.labels)
        first = first_day(source.record.labels)
        if days.min() < first or days.max() >= first + n:
            raise damaged()
        return days - first, from_numbers(np.arange(n))
    # `start` is the label of day 1.
    first = int(days.min()) if dated or source.options.start is None else min(int(days.min()), 1)
    check_size(days.shape[1], int(days.max()) - first + 1)
    every = range(first, int(days.max()) + 1)
    labels = tuple(date.fromordinal(day).isoformat() if dated else day for day in every)
    return days - first, Timeline(labels, np.ones(len(labels) - 1), source.options.time_unit or "day")


def _check_order(
    found: np.ndarray,
    present: np.ndarray,
    checked: np.ndarray,
    failed: np.ndarray,
    rest: Table,
    source: Source,
) -> np.ndarray:
    """Refuse what cannot have happened, and return the nests that were watched for a day or more."""
    for faulty, reason in [
        (present < found, "is last present before it is found. Correct one of the two days"),
        (checked < present, "is last checked before it is last present. Correct one of the two days"),
        (
            failed & (checked == present),
            "failed, but was present at its last check. `LastChecked` is the day on which it was found to "
            "have failed, and `Fate` is 1 for a failure",
        ),
    ]:
        if faulty.any():
            raise DataError(f"{rest.places[faulty.argmax()]}: the nest {reason}.")
    if (late := ~failed & (checked > present)).any():
        source.notes.doubt(
            f"{rest.places[late.argmax()]}: the nest did not fail, but was last checked after it was last "
            f"present ({counted(int(late.sum()), 'such row')}). It counts only until `LastPresent`. If it "
            "was active for longer, give the last such day in both columns."
        )
    usable = failed | (present > found)
    if not usable.any():
        raise DataError("No nest is watched for a day: each is last present on the day that it is found.")
    if not usable.all():
        source.notes.add(f"{counted(int((~usable).sum()), 'row')} left out, for a nest seen on one day only.")
    return usable


def _with_ages(rest: Table, found: np.ndarray, timeline: Timeline, source: Source) -> Table:
    """RMark's `AgeFound` or `AgeDay1` makes `Age` the nest's age. The column stays a covariate too."""
    first = timeline.labels[0]
    for column in rest.named({"agefound"}) or (rest.named({"ageday1"}) if isinstance(first, int) else []):
        ages = column.parsed[0][column.codes]
        if key(column.name) == "ageday1":
            ages = ages + found + int(first) - 1
        if not (ages >= 0).all():
            source.notes.doubt(
                f"{rest.places[(ages >= 0).argmin()]}: {quoted(column.name)} gives no age of 0 or more, so "
                "`Age` is the time since each nest was found. For the nest's age, correct or leave out such "
                "rows."
            )
            break
        source.notes.add(f"Column {quoted(column.name)} gives the ages, so `Age` is the nest's age.")
        codes, values = pd.factorize(ages)
        source.options = replace(source.options, age="age when found")
        return replace(rest, columns=[*rest.columns, Column("age when found", codes, values, rest.places)])
    return rest
