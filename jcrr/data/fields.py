"""What `Encounters` holds, without its methods, so that the modules behind those need not import it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from jcrr import limits
from jcrr.display import listed
from jcrr.errors import DataError

UNSEEN, ALIVE, DEAD = 0, 1, 2
KNOWN_FATE = "known-fate"

Label = int | float | str
Values: TypeAlias = np.ndarray | pd.Categorical


@dataclass(frozen=True, eq=False, repr=False)
class EncounterFields:
    """A row for each history and a column for each occasion."""

    events: np.ndarray
    """int8 [history, occasion]: UNSEEN, ALIVE, or DEAD (found dead since the previous occasion)."""
    counts: np.ndarray
    """int64 [history]: the animals with this history, at least 1."""
    removed: np.ndarray
    """bool [history]: not released after the last live capture."""
    ages: np.ndarray
    """float64 [history]: age at first capture, in time units."""
    unsampled: np.ndarray
    """bool [history, occasion]: no live sampling, so p is 0."""
    unsearched: np.ndarray
    """bool [history, occasion]: a death since the previous occasion could not be reported, so r is 0."""
    labels: tuple[Label, ...]
    """One for each occasion. Dates are ISO text."""
    intervals: np.ndarray
    """float64 [occasion - 1]: the time between occasions."""
    static: pd.DataFrame
    """A row for each history. Columns are float64 or categorical (text levels); either may be missing."""
    varying: Mapping[str, np.ndarray] = field(default_factory=dict)
    """[history, occasion] each: float64 with NaN, or for a factor, objects: text with None."""
    environment: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A row for each occasion, or for each interval if it is one row shorter. Columns as in `static`."""
    states: np.ndarray | None = None
    """int8 [history, occasion]: a position in `state_names` where known, else -1. None with no states."""
    state_names: tuple[str, ...] = ()
    ids: np.ndarray | None = None
    """objects [history]: each animal's tag as text, where the source has tags."""
    has_recaptures: bool = True
    """The study sampled marked animals alive. False for recoveries only."""
    has_recoveries: bool = False
    """The study recorded dead animals."""
    layout: str = "ch"
    """As `read` names it. With "marray" a row is a release, followed to its next encounter only."""
    coding: str = "live"
    time_unit: str = ""
    notes: tuple[str, ...] = ()
    """What the reader decided, merged or left out, as sentences for the summary."""
    dates: tuple[str, ...] = field(default=(), metadata={"added": True})
    """Each occasion's date as ISO text, where `read` was given `dates`."""
    codes: tuple[tuple[str, str], ...] = field(default=(), metadata={"added": True})
    """The file's own symbols and their meanings, so that a message can quote a history as it is written."""
    session_labels: tuple[Label, ...] = field(default=(), metadata={"added": True})
    """In a robust design, each occasion's session. The `intervals` within a session are 0."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, _read_only(value))
        object.__setattr__(self, "varying", {name: _read_only(cells) for name, cells in self.varying.items()})

    @property
    def n_occasions(self) -> int:
        return self.events.shape[1]

    @property
    def n_animals(self) -> int:
        """For an m-array, which does not show losses on capture, the fewest that it allows."""
        if self.layout != "marray":
            return int(self.counts.sum())
        columns = list(self.static.columns)
        groups = (
            self.static.groupby(columns, observed=True, dropna=False).ngroup().to_numpy() if columns else 0
        )
        offset = np.zeros(len(self.events), dtype=np.int64) + groups * self.n_occasions
        size = offset.max() + self.n_occasions
        released = np.bincount(offset + self.first, self.counts, size)
        recaptured = np.bincount(offset + self.last, self.counts * self.removed, size)
        return int(np.maximum(released - recaptured, 0).sum())

    @property
    def n_encounters(self) -> int:
        """First captures and recoveries included."""
        if self.layout == "marray":
            return self.n_animals + int(self.counts @ self.removed)
        return int(self.counts @ (self.events != UNSEEN).sum(axis=1))

    @property
    def n_releases(self) -> int:
        """Releases before the last occasion: the sample size of AICc.

        For known fates, as in MARK: the intervals that were survived under watch, and one for each death.
        """
        if self.coding == KNOWN_FATE:
            return int(self.counts @ ((self.events[:, :-1] == ALIVE) & ~self.unsearched[:, 1:]).sum(axis=1))
        kept = self.removed & (self.last < self.n_occasions - 1)
        return int(self.counts @ ((self.events[:, :-1] == ALIVE).sum(axis=1) - kept))

    @cached_property
    def first(self) -> np.ndarray:
        """The occasion of each history's first capture."""
        return _read_only((self.events == ALIVE).argmax(axis=1))

    @cached_property
    def last(self) -> np.ndarray:
        """The occasion of each history's last live capture."""
        return _read_only(self.n_occasions - 1 - (self.events[:, ::-1] == ALIVE).argmax(axis=1))

    @cached_property
    def times(self) -> np.ndarray:
        """The time from the first occasion to each occasion."""
        return _read_only(np.concatenate([[0.0], np.cumsum(self.intervals)]))


Data = TypeVar("Data", bound=EncounterFields)
"""What goes into an operation comes out of it with the same class."""


def static_frame(columns: Mapping[str, Values], n_rows: int) -> pd.DataFrame:
    """A level that no row has would be a coefficient with no data."""
    used = {
        name: values.remove_unused_categories() if isinstance(values, pd.Categorical) else np.asarray(values)
        for name, values in columns.items()
    }
    return pd.DataFrame(used, index=pd.RangeIndex(n_rows))


def shared(mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A mask that is the same for every history takes the memory of one row."""
    mask = np.atleast_2d(mask)
    return np.broadcast_to(mask[0].copy(), shape) if (mask == mask[0]).all() else mask


def check_states(names: Sequence[str]) -> None:
    if len(names) > limits.STATES:
        raise DataError(
            f"There are {len(names):,} states ({listed(names)}); the limit is {limits.STATES}. Pool them, "
            "or treat a measurement as a covariate."
        )


def _read_only(array: np.ndarray) -> np.ndarray:
    """A view, so that the caller's own array stays writable."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
