"""Dates as people write them. The order of day and month is never guessed."""

import re
from collections.abc import Callable, Sequence
from datetime import date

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
        month = str(next((i for i, full in enumerate(_MONTHS, 1) if full.startswith(name)), 0))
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
