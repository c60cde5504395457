"""The options of `read`, checked before any file is opened."""

import datetime
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from jcrr.errors import DataError, suggest

CODINGS = ("live", "012", "ld", "states")


@dataclass(frozen=True)
class Options:
    """`read` documents the fields."""

    layout: str | None = None
    coding: str | None = None
    groups: Any = None
    covariates: Any = ()
    histories: Any = None
    id: str | int | None = None
    time: str | int | None = None
    status: str | int | None = None
    state: str | int | None = None
    freq: str | int | None = None
    age: Any = None
    start: Any = None
    intervals: Any = None
    time_unit: str | None = None
    pool: Any = None
    deaths: str | None = None
    factors: Any = ()
    ignore: Any = ()
    missing: Any = ()
    decimal: str | None = None
    day_first: bool | None = None
    header: bool | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        for name in ("covariates", "factors", "ignore", "missing"):
            object.__setattr__(self, name, several(getattr(self, name)))
        if self.histories is not None:
            object.__setattr__(self, "histories", several(self.histories))
        object.__setattr__(self, "groups", _groups(self.groups))
        object.__setattr__(self, "intervals", _intervals(self.intervals))
        for name, choices in [("coding", CODINGS), ("decimal", ".,"), ("deaths", ("before", "after"))]:
            object.__setattr__(self, name, choice(name, getattr(self, name), choices))
        for names, kinds, wanted in [
            (("id", "time", "status", "state", "freq", "sheet"), (str, Integral), "a name or a position"),
            (("day_first", "header"), (bool, np.bool_), "True or False"),
            (("time_unit", "encoding"), (str,), "text"),
            (("age",), (str, Real), "a number or a column's name"),
            (("start",), (str, Real, datetime.date), "a number or a date"),
        ]:
            for name in names:
                value = getattr(self, name)
                if value is not None and not isinstance(value, kinds):
                    raise DataError(f"`{name}` must be {wanted}, not {value!r}.")
        for name in ("covariates", "factors", "ignore", "histories", "missing"):
            kinds = (str, Real) if name == "missing" else (str, Integral)
            if wrong := [item for item in getattr(self, name) or () if not isinstance(item, kinds)]:
                raise DataError(f"`{name}` cannot hold {wrong[0]!r}.")
        if isinstance(self.age, Real) and not 0 <= float(self.age) < np.inf:
            raise DataError(f"`age` must be 0 or more, not {self.age}.")

    @property
    def columns(self) -> list[str]:
        """The names that the table must have."""
        named = (self.id, self.time, self.status, self.state, self.freq, self.age, *(self.histories or ()))
        return [name for name in named if isinstance(name, str)]

    def given(self, name: str) -> bool:
        value = getattr(self, name)
        return value is not None and not (isinstance(value, tuple | dict) and not value)


def choice(option: str, value: object, choices: Iterable[str]) -> str | None:
    if value is None:
        return None
    text = str(value).strip().lower()
    if text not in tuple(choices):
        raise DataError(f"`{option}` cannot be {value!r}. {suggest(value, choices)}")
    return text


def several(value: Any) -> tuple[Any, ...]:
    """One value or many, as a tuple."""
    if value is None:
        return ()
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _groups(groups: Any) -> dict[str, list[str]]:
    if groups is None:
        return {}
    named = groups if hasattr(groups, "items") else {"group": groups}
    for levels in (levels for _, levels in named.items()):
        if isinstance(levels, str | set) or not isinstance(levels, Iterable) or not several(levels):
            raise DataError(
                '`groups` gives a level for each column of counts, as in groups={"sex": ["male", "female"]}, '
                f"not {groups!r}."
            )
    return {str(name): [str(level) for level in levels] for name, levels in named.items()}


def _intervals(intervals: Any) -> np.ndarray | None:
    if intervals is None:
        return None
    try:
        lengths = np.array(intervals if isinstance(intervals, Real) else several(intervals), dtype=float)
    except (TypeError, ValueError):
        lengths = np.array(np.nan)
    if lengths.ndim > 1 or not np.all(np.isfinite(lengths) & (lengths > 0)):
        raise DataError(
            f"`intervals` must be numbers above 0, one for each gap between occasions, not {intervals!r}."
        )
    return lengths
