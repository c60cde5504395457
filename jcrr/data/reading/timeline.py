"""The occasions' labels and the time between them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from numbers import Real

import numpy as np

from jcrr.data.encounters import Label
from jcrr.data.options import Options, choice
from jcrr.data.reading.dates import is_date, parse_dates
from jcrr.data.tables.frames import cell_text
from jcrr.display import counted, quoted
from jcrr.errors import DataError

DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}
SERIAL_DATE = (
    " looks like a spreadsheet's serial number for a date. Format the cells as dates and save them again, "
    "or number the occasions from 1."
)
_NUMBERED = re.compile(r"(\D*?)[ _.]*(\d+)|()(-?\d+(?:[.,]\d+)?)")


@dataclass(frozen=True, eq=False)
class Timeline:
    labels: tuple[Label, ...]
    intervals: np.ndarray
    unit: str = ""
    dates: tuple[str, ...] = ()
    sessions: tuple[Label, ...] = ()
    """Each occasion's, where the source names them."""


def label(number: float) -> Label:
    """Sums of intervals are rounded, so that 0.1 + 0.2 can be asked for as 0.3."""
    rounded = round(float(number), 9)
    return int(rounded) if rounded.is_integer() else rounded


def from_numbers(numbers: Sequence[float] | np.ndarray, unit: str = "") -> Timeline:
    return Timeline(tuple(map(label, numbers)), np.diff(np.asarray(numbers, dtype=float)).round(9), unit)


def from_dates(dates: Sequence[date], options: Options) -> Timeline:
    days = np.diff([day.toordinal() for day in dates])
    unit = date_unit(options, "year" if days.sum() >= 365 else "day")
    return Timeline(tuple(day.isoformat() for day in dates), days / DAYS[unit], unit)


def date_unit(options: Options, default: str) -> str:
    return choice("time_unit", options.time_unit and options.time_unit.removesuffix("s"), DAYS) or default


def split_heading(name: str) -> tuple[str, str] | None:
    """A heading such as 1986, y3 or X2.13.2010, as its stem and its number or date."""
    if is_date(name):
        return "", name
    if (found := re.fullmatch(r"([^\W\d_]+)[ _.]*(\d.{5,})", name)) and is_date(found[2]):
        return found[1], found[2]
    if found := _NUMBERED.fullmatch(name):
        return found[1] or "", found[2] or found[4]
    return None


def parse_times(texts: Sequence[str], options: Options, place: str) -> list:
    """Headings or labels as all dates, or all numbers."""
    if any(map(is_date, texts)):
        return parse_dates(texts, options.day_first, lambda _: place)
    if wrong := [text for text in texts if not re.fullmatch(r"-?\d+([.,]\d+)?", text)]:
        raise DataError(f"{place}: {quoted(wrong[0])} is neither a number nor a date.")
    return [float(text.replace(",", ".")) for text in texts]


def are_serial_dates(numbers: Sequence[float] | np.ndarray) -> bool:
    """Spreadsheets count days from 1900, and show that count where a cell has lost its format."""
    return bool(min(numbers) > 20_000 and max(numbers) < 70_000)


def from_times(times: Sequence, options: Options) -> Timeline:
    if not isinstance(times[0], date) and are_serial_dates(times):
        raise DataError(f"The heading `{label(times[0])}`{SERIAL_DATE}")
    return from_dates(times, options) if isinstance(times[0], date) else from_numbers(times)


def settle(n_occasions: int, found: Timeline | None, options: Options, remark: str = "") -> Timeline:
    """Apply `start`, `intervals` and `time_unit` to what the source itself shows."""
    if n_occasions < 2:
        raise DataError("There is only one occasion, and survival needs at least two.")
    intervals = found.intervals if found else np.ones(n_occasions - 1)
    unit = (found.unit if found and options.intervals is None else "") or options.time_unit or ""
    if options.has_sessions:  # `start` and `intervals` are then those of the sessions, which are made later
        return replace(found or from_numbers(np.arange(n_occasions) + 1), unit=unit)
    if options.intervals is not None:
        if options.intervals.ndim and len(options.intervals) != n_occasions - 1:
            raise DataError(
                f"`intervals` has {counted(len(options.intervals), 'value')}, but {n_occasions} occasions "
                f"have {counted(n_occasions - 1, 'interval')} between them.{remark}"
            )
        intervals = options.intervals * np.ones(n_occasions - 1)
    if found and options.start is None:
        return Timeline(found.labels, intervals, unit, found.dates)
    times = np.concatenate([[0.0], np.cumsum(intervals)])
    start = 1 if options.start is None else options.start
    if not isinstance(start, Real):
        start = parse_times([cell_text(start).strip()], options, "`start`")[0]
    if isinstance(start, date):
        return _dated(start, times, intervals, unit)
    labels = from_numbers(float(start) + times).labels if np.isfinite(float(start)) else ()
    if len(set(labels)) < n_occasions:
        raise DataError(f"`start` ({start}) and `intervals` do not give each occasion a label of its own.")
    return Timeline(labels, intervals, unit)


def _dated(start: date, times: np.ndarray, intervals: np.ndarray, unit: str) -> Timeline:
    unit = unit.removesuffix("s")
    days = np.round(times * DAYS.get(unit, 0))
    if np.any(np.diff(days) < 1) or start.toordinal() + days[-1] > date.max.toordinal():
        raise DataError(
            "A date as `start` needs `time_unit` (day, week, month or year) and `intervals` of a day or more."
        )
    return Timeline(tuple((start + timedelta(int(day))).isoformat() for day in days), intervals, unit)
