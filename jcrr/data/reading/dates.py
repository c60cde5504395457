"""Dates as people write them. The order of day and month is never guessed."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from jcrr.data.tables.column import Column
from jcrr.display import quoted
from jcrr.errors import DataError

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_CLOCK = re.compile(r"[ T]+\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[+-]\d\d:?\d\d)?$", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[-/._](\d\d?)[-/._](\d\d?)|(\d{4})(\d\d)(\d\d)|(\d{4})[-/](0\d|1[0-2])")
_YEAR_LAST = re.compile(r"(\d\d?)[-/._](\d\d?)[-/._](\d{4})|(\d\d?)[/.](\d\d?)[/.](\d\d)")
_DAY_NAME = re.compile(r"(?P<d>\d\d?)(st|nd|rd|th)?[-/. ]*(?P<m>[a-z]{3,9})[-/., ]*(?P<y>\d{4}|\d\d)")
_NAME_DAY = re.compile(r"(?P<m>[a-z]{3,9})[-/. ]*((?P<d>\d\d?)(st|nd|rd|th)?[-/., ]+)?(?P<y>\d{4})")


def _date(text: str, day_first: bool) -> date | None:
    text = _CLOCK.sub("", text).lower()
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = [*filter(None, found.groups()), "1"][:3]
    elif found := _YEAR_LAST.fullmatch(text):
        first, second, year = filter(None, found.groups())
        day, month = (first, second) if day_first else (second, first)
    elif found := _DAY_NAME.fullmatch(text) or _NAME_DAY.fullmatch(text):
        day, year, name = found["d"] or "1", found["y"], found["m"]
        month = str(_month(name))
    else:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 50 else 2000
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def seasons_as_years(texts: Sequence[str]) -> list[str]:
    """Winters such as 2010/11 become their first year, unless another like text shows them to be months."""
    found = [re.fullmatch(r"\s*(\d{4})[-/\u2013](?:\d\d)?(\d\d)\s*", text) for text in texts]
    spans = [(int(one[1]) + 1) % 100 == int(one[2]) for one in found if one]
    if len(spans) < 2 or not all(spans):
        return list(texts)
    return [one[1] if one else text for one, text in zip(found, texts, strict=True)]


def is_date(text: str) -> bool:
    return bool(_date(text, True) or _date(text, False))


def parse_dates(texts: Sequence[str], day_first: bool | None, where: Callable[[int], str]) -> list[date]:
    """`where(i)` says where the i-th text is, for a message."""
    orders = (True, False) if day_first is None else (day_first,)
    readings = [[_date(text, order) for text in texts] for order in orders]
    fitting = [[day for day in reading if day] for reading in readings if None not in reading]
    if not fitting:
        wrong = min(readings, key=lambda reading: reading.count(None)).index(None)
        reason = "has day and month in the other order" if is_date(texts[wrong]) else "is not a date"
        raise DataError(f"{where(wrong)}: {quoted(texts[wrong])} {reason}. Write it like 2024-01-31.")
    for i, (one, other) in enumerate(zip(fitting[0], fitting[-1], strict=True)):
        if one != other:
            raise DataError(
                f"{where(i)}: {quoted(texts[i])} may be {one} or {other}, and no other date settles it. "
                "Give day_first=True or day_first=False."
            )
    return fitting[0]


def days_of(column: Column, day_first: bool | None) -> np.ndarray:
    """[row]: each date's ordinal, or NaN where it is missing."""
    present = np.flatnonzero(~column.absent)
    texts = [column.texts[i] for i in present]
    dates = parse_dates(texts, day_first, lambda i: column.places[(column.codes == present[i]).argmax()])
    days = np.full(len(column.values), np.nan)
    days[present] = [day.toordinal() for day in dates]
    return days[column.codes]


def date_column(columns: Sequence[Column], option: str) -> Column:
    """One column as it is, or those of the year, the month and perhaps the day, as one."""
    if len(columns) == 1:
        return columns[0]
    order = f"`{option}` lists the columns of the year, the month and the day, in that order"
    if len(columns) > 3:
        raise DataError(f"{order}, but it has {len(columns)}.")
    parts = []
    ranges = [("year of four digits", 1000, 9999), ("month", 1, 12), ("day", 1, 31)]
    for column, (part, low, high) in zip(columns, ranges, strict=False):
        numbers = column.parsed[0]
        if part == "month":
            numbers = np.where(column.parsed[1], [_month(text.lower()) for text in column.texts], numbers)
        fits = (numbers >= low) & (numbers <= high) & (numbers == np.round(numbers))
        column.refuse(~fits & ~column.absent, f", which is no {part}. {order}.")
        parts.append(numbers[column.codes])
    year, month, day = (*parts, 1)[:3]
    codes, stamps = pd.factorize(10_000 * year + 100 * month + day, use_na_sentinel=False)
    texts = [
        "" if np.isnan(s) else f"{s // 10_000:.0f}-{s // 100 % 100:02.0f}-{s % 100:02.0f}" for s in stamps
    ]
    name = ", ".join(column.name for column in columns)
    return replace(columns[0], name=name, codes=codes, values=np.array(texts, dtype=object), order=None)


def _month(name: str) -> int:
    """From 1, or 0 if there is none of that name."""
    return next((i for i, full in enumerate(_MONTHS, 1) if len(name) > 2 and full.startswith(name)), 0)
