"""`read`: a file or a data frame becomes `Encounters`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from jcrr.data.encounters import Encounters
from jcrr.data.layouts import choose_layout
from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.data.reading.environment import open_occasions, read_environment
from jcrr.data.reading.occasion_dates import dated
from jcrr.data.reading.restore import restore_study
from jcrr.data.reading.sessions import in_sessions
from jcrr.data.reading.source import Source, open_source
from jcrr.data.reading.tags import split_histories
from jcrr.data.reading.timeline import Timeline
from jcrr.data.rows import is_array
from jcrr.errors import DataError, warn


def read(
    source: Any,
    *,
    layout: str | None = None,
    coding: str | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    covariates: Sequence[str] | None = None,
    histories: str | int | Sequence[str | int] | None = None,
    id: str | int | None = None,
    time: str | int | Sequence[str | int] | None = None,
    status: str | int | None = None,
    state: str | int | None = None,
    freq: str | int | None = None,
    age: float | str | None = None,
    start: float | str | date | None = None,
    intervals: float | Sequence[float] | None = None,
    occasions: Any = None,
    time_unit: str | None = None,
    pool: str | Sequence[float | str | date] | None = None,
    deaths: str | None = None,
    factors: Sequence[str] | None = None,
    ignore: Sequence[str] | None = None,
    missing: Sequence[Any] | Mapping[str, Any] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    codes: Mapping[str, str] | None = None,
    where: str | None = None,
    dates: str | Sequence[str | date] | None = None,
    max_gap: float | None = None,
    per_animal: Mapping[str, str] | None = None,
    per_occasion: Mapping[str, str] | None = None,
    sessions: Sequence[int] | str | None = None,
) -> Encounters:
    """Read capture-recapture-recovery data. Print the result to see what was understood.

    Args:
        source: A path (text, a workbook or an R data file), an open file, or a pandas or polars frame.
        layout: "inp", "headed", "ch", "wide", "long", "nests", "marray" or "recoveries". The
            content settles all but the last two.
        coding: "live", "012" (2 is found dead since the previous occasion), "ld" (live-dead pairs),
            "known-fate" (pairs in which 00 is not followed) or "states". Needed
            where the histories could be read in two ways.
        groups: The levels of an .inp file's columns of counts: {"sex": ["male", "female"]}.
        covariates: Names for an .inp file's other columns, or for those of a table with no header.
        histories: The column of history strings, or a wide table's columns of occasions.
        id: The column of tags.
        time: A long table's column of whole numbers, other numbers or dates; or its columns of the
            year, the month and the day.
        status: A long table's column of `alive`, `dead` or `removed`.
        state: A long table's column of states.
        freq: The column of counts, by name or position. A negative count marks removals.
        age: The age at first capture: a number (0 if omitted) or a column.
        start: The first occasion's label (1 if the source has no labels).
        intervals: The time between occasions: one number, or one for each interval.
        occasions: A path or frame of environmental covariates, joined by its `time` column, or
            else with a row for each occasion or for each interval.
        time_unit: With dates, "day", "week", "month" or "year". Otherwise a name for the summary.
        pool: Make a long table's dates into occasions: "week", "month" or "year", or the first
            date (or time) of each occasion.
        deaths: Whether a long table's dead row has the number of the occasion that the death came
            "before" (the default) or "after".
        factors: Columns to read as factors though they hold numbers.
        ignore: Columns to leave out.
        missing: More spellings of a missing value, such as [-999], or for one column, {"tag": 0}.
        decimal: "." or ",", where numbers such as 1,234 leave it open.
        day_first: Whether 01/02/2024 is in February, where no other date settles it.
        header: Whether the first row holds names, where the content leaves it open.
        encoding: The code page of a file that is not Unicode, such as "cp1250".
        sheet: A workbook's sheet or an R file's object, by name or position.
        codes: What symbols mean: "unseen", "dead", "removed", "unknown" (seen, in a state that is not
            known) or a state's name, as in {"3": "unseen"}. In a long table, for `status` and `state`.
        where: A condition for the rows to keep, such as "period > 0 and species == 'DM'".
        dates: A date for each occasion, or the column (or three) of dates in a long table or in
            `occasions`. They give `year`, `month` and `yday`, and the intervals unless those are stated.
        max_gap: A tag that is seen again after more time than this, or after a removal or a death,
            starts a new animal.
        per_animal: Columns of a long table to fix at each animal's "commonest", "first", "last" or
            "mean" value, as in {"sex": "commonest"}.
        per_occasion: Columns of `occasions` to take the "sum" or "mean" of, where a time has several rows.
        sessions: For a robust design, the number of occasions in each session, or a long table's column of
            sessions. `start` and `intervals` are then those of the sessions. Zeros in a full list of
            `intervals` say the same.

    Raises:
        DataError: The data are ambiguous or impossible. The message names the place and the remedy.
    """
    given = {name: value for name, value in locals().items() if name not in ("source", "occasions")}
    notes = Notes()
    opened = open_source(source, Options(**given), notes)
    opened.find_record()
    if occasions is not None:
        opened.occasions = open_occasions(occasions, opened.options)
    elif per_occasion:
        raise DataError("`per_occasion` is for the columns of an `occasions` table. Give that too.")
    name, reader = choose_layout(opened)
    data = reader(opened)
    if opened.record:
        data = restore_study(data, opened.record)
    if name != "long":
        data = _dated_and_split(data, opened)
    if opened.options.has_sessions:
        data = in_sessions(data, opened.options, notes)
    environment = data.environment
    if opened.occasions is not None:
        environment = read_environment(opened.occasions, data, opened.options, notes)
    for doubt in notes.doubts:
        warn(doubt)
    return replace(
        data,
        layout=data.layout if is_array(data) or data.layout == "nests" else name,
        environment=environment,
        notes=tuple(notes.sentences),
        codes=tuple(opened.options.codes.items()),
    )


def _dated_and_split(data: Encounters, source: Source) -> Encounters:
    """A long table does both sooner, since they decide which of its rows are one animal's."""
    timeline = dated(Timeline(data.labels, data.intervals, data.time_unit, data.dates), source)
    data = replace(data, intervals=timeline.intervals, time_unit=timeline.unit, dates=timeline.dates)
    max_gap = source.options.max_gap
    return data if max_gap is None else split_histories(data, max_gap, source.notes)
