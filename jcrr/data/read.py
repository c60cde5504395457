"""`read`: a file or a data frame becomes `Encounters`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from jcrr.data.encounters import Encounters
from jcrr.data.layouts import choose_layout
from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.data.reading.environment import read_environment
from jcrr.data.reading.restore import restore_study
from jcrr.data.reading.source import open_source
from jcrr.data.rows import is_array
from jcrr.errors import warn


def read(
    source: Any,
    *,
    layout: str | None = None,
    coding: str | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    covariates: Sequence[str] | None = None,
    histories: str | int | Sequence[str | int] | None = None,
    id: str | int | None = None,
    time: str | int | None = None,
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
    missing: Sequence[str | float] | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Encounters:
    """Read capture-recapture-recovery data. Print the result to see what was understood.

    Args:
        source: A path (text or workbook), an open file, or a pandas or polars frame.
        layout: "inp", "headed", "ch", "wide", "long", "marray" or "recoveries". The content
            settles all but the last two.
        coding: "live", "012" (2 is found dead since the previous occasion), "ld" (live-dead pairs)
            or "states". Needed where the histories could be read in two ways.
        groups: The levels of an .inp file's columns of counts: {"sex": ["male", "female"]}.
        covariates: Names for an .inp file's other columns, or for those of a table with no header.
        histories: The column of history strings, or a wide table's columns of occasions.
        id: The column of tags.
        time: A long table's column of whole numbers, other numbers or dates.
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
        missing: More spellings of a missing value, such as [-999].
        decimal: "." or ",", where numbers such as 1,234 leave it open.
        day_first: Whether 01/02/2024 is in February, where no other date settles it.
        header: Whether the first row holds names, where the content leaves it open.
        encoding: The code page of a file that is not Unicode, such as "cp1250".
        sheet: A workbook's sheet, by name or position.

    Raises:
        DataError: The data are ambiguous or impossible. The message names the place and the remedy.
    """
    given = {name: value for name, value in locals().items() if name not in ("source", "occasions")}
    notes = Notes()
    opened = open_source(source, Options(**given), notes)
    opened.find_record()
    name, reader = choose_layout(opened)
    data = reader(opened)
    if opened.record:
        data = restore_study(data, opened.record)
    environment = data.environment
    if occasions is not None:
        environment = read_environment(occasions, data, opened.options, notes)
    for doubt in notes.doubts:
        warn(doubt)
    name = data.layout if is_array(data) else name
    return replace(data, layout=name, environment=environment, notes=tuple(notes.sentences))
