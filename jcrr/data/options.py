"""The options of `read`, checked before any file is opened."""

import datetime
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from jcrr.data.fields import KNOWN_FATE
from jcrr.errors import DataError, suggest

CODINGS = ("live", "012", "ld", "states", KNOWN_FATE)
PAIRED = ("ld", KNOWN_FATE)  # the codings with two characters for each interval
MEANINGS = ("unseen", "dead", "removed", "unknown")


@dataclass(frozen=True)
class Options:
    """`read` documents the fields."""

    layout: str | None = None
    coding: str | None = None
    groups: Any = None
    covariates: Any = ()
    histories: Any = None
    id: str | int | None = None
    time: Any = None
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
    codes: Any = None
    where: str | None = None
    dates: Any = ()
    max_gap: float | None = None
    per_animal: Any = None
    per_occasion: Any = None
    sessions: Any = None

    def __post_init__(self) -> None:
        for name in ("covariates", "factors", "ignore", "dates"):
            object.__setattr__(self, name, several(getattr(self, name)))
        missing = (self.missing,) if isinstance(self.missing, Mapping) else several(self.missing)
        object.__setattr__(self, "missing", missing)
        if len(times := several(self.time)) < 2:
            object.__setattr__(self, "time", next(iter(times), None))
        object.__setattr__(self, "codes", _codes(self.codes))
        for name, rules in [
            ("per_animal", ("commonest", "first", "last", "mean")),
            ("per_occasion", ("sum", "mean")),
        ]:
            object.__setattr__(self, name, _rules(name, getattr(self, name), rules))
        if self.histories is not None:
            object.__setattr__(self, "histories", several(self.histories))
        object.__setattr__(self, "groups", _groups(self.groups))
        object.__setattr__(self, "intervals", _intervals(self.intervals))
        object.__setattr__(self, "sessions", _sessions(self.sessions))
        for name, choices in [("coding", CODINGS), ("decimal", ".,"), ("deaths", ("before", "after"))]:
            object.__setattr__(self, name, choice(name, getattr(self, name), choices))
        for names, kinds, wanted in [
            (("id", "status", "state", "freq", "sheet"), (str, Integral), "a name or a position"),
            (("day_first", "header"), (bool, np.bool_), "True or False"),
            (("time_unit", "encoding", "where"), (str,), "text"),
            (("max_gap",), (Real,), "a number"),
            (("age",), (str, Real), "a number or a column's name"),
            (("start",), (str, Real, datetime.date), "a number or a date"),
        ]:
            for name in names:
                value = getattr(self, name)
                if value is not None and not isinstance(value, kinds):
                    raise DataError(f"`{name}` must be {wanted}, not {value!r}.")
        if wrong := [item for item in times if not isinstance(item, str | Integral)]:
            raise DataError(f"`time` must be a name or a position, or a list of them, not {wrong[0]!r}.")
        for name in ("covariates", "factors", "ignore", "histories", "missing"):
            kinds = (str, Real) if name == "missing" else (str, Integral)
            items = [value for _, value in self.spellings] if name == "missing" else getattr(self, name)
            if wrong := [item for item in items or () if not isinstance(item, kinds)]:
                raise DataError(f"`{name}` cannot hold {wrong[0]!r}.")
        if self.max_gap is not None and not self.max_gap > 0:
            raise DataError(f"`max_gap` must be above 0, not {self.max_gap}.")
        if isinstance(self.age, Real) and not 0 <= float(self.age) < np.inf:
            raise DataError(f"`age` must be 0 or more, not {self.age}.")

    @property
    def has_sessions(self) -> bool:
        return self.sessions is not None or (self.intervals is not None and not self.intervals.all())

    @property
    def columns(self) -> list[str]:
        """The names that the table must have."""
        named = (self.id, *several(self.time), self.status, self.state, self.freq, self.age, self.sessions)
        return [name for name in (*named, *(self.histories or ())) if isinstance(name, str)]

    @property
    def spellings(self) -> list[tuple[str | None, Any]]:
        """Each stated spelling of a missing value, after the column that it is for, or None for all."""
        found: list[tuple[str | None, Any]] = []
        for item in self.missing:
            columns = item if isinstance(item, Mapping) else {None: [item]}
            found += [(name, value) for name, values in columns.items() for value in several(values)]
        return found

    def symbols_for(self, meaning: str) -> list[str]:
        return [symbol for symbol, stated in self.codes.items() if stated == meaning]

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


def _codes(codes: Any) -> dict[str, str]:
    if codes is None:
        return {}
    if not isinstance(codes, Mapping) or not all(
        isinstance(each, str | Integral) for pair in codes.items() for each in pair
    ):
        raise DataError(f'`codes` maps symbols to meanings, as in codes={{"3": "unseen"}}, not {codes!r}.')
    meanings = {}
    for symbol, stated in codes.items():
        meaning = str(stated).strip()
        # Any other word names a state, so a slip in one of these would silently make one.
        near = get_close_matches(meaning.lower(), MEANINGS, n=1, cutoff=0.8)
        if meaning.lower() in ("", "not seen", "missed", "not caught", "died", "recovered", "lost") or (
            near and near != [meaning.lower()]
        ):
            raise DataError(
                f"`codes` gives `{symbol}` the meaning `{meaning}`. Write `unseen`, `dead`, `removed` or "
                "`unknown`, or a state's name that is unlike those."
            )
        meanings[str(symbol).strip()] = near[0] if near else meaning
    return meanings


def _rules(option: str, given: Any, choices: tuple[str, ...]) -> dict[str, str]:
    """A rule for each column. Names alone take the first of the choices."""
    rules = given if isinstance(given, Mapping) else dict.fromkeys(map(str, several(given)), choices[0])
    return {str(name): str(choice(option, str(rule), choices)) for name, rule in rules.items()}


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


def _sessions(sessions: Any) -> str | tuple[int, ...] | None:
    if sessions is None or isinstance(sessions, str):
        return sessions
    sizes = several(sessions) if isinstance(sessions, Iterable) else ()
    if not sizes or not all(isinstance(x, Real) and float(x) >= 1 and float(x).is_integer() for x in sizes):
        raise DataError(
            "`sessions` gives the number of occasions in each session, as in sessions=[2, 2, 4], or names a "
            f"long table's column. It cannot be {sessions!r}."
        )
    return tuple(map(int, sizes))


def _intervals(intervals: Any) -> np.ndarray | None:
    if intervals is None:
        return None
    try:
        lengths = np.array(intervals if isinstance(intervals, Real) else several(intervals), dtype=float)
    except (TypeError, ValueError):
        lengths = np.array(np.nan)
    if lengths.ndim > 1 or not np.all(np.isfinite(lengths) & (lengths >= 0)) or not lengths.any():
        raise DataError(
            f"`intervals` must be numbers above 0, one for each gap between occasions, not {intervals!r}."
        )
    return lengths
