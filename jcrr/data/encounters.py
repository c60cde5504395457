"""Encounter histories, whatever layout they were read from."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

UNSEEN, ALIVE, DEAD = 0, 1, 2

Label = int | float | str


@dataclass(frozen=True, eq=False, repr=False)
class Encounters:
    """Capture-recapture-recovery data: a row for each history and a column for each occasion."""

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
    """int8 [history, occasion]: a position in `state_names` where ALIVE, else -1. None with no states."""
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
        """Releases before the last occasion: the sample size of AICc."""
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

    # The modules that do the work import this one, so each is imported where it is called.

    def summary(self) -> str:
        """What was understood: sizes, layout, coding, occasions, covariates and the reader's notes."""
        from jcrr.data.summary import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        from jcrr.data.summary import as_html

        return as_html(self)

    def m_array(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """A row for each release occasion: `time`, `released`, and the first recaptures at each later one.

        `by` names static covariates, or `state` for the state at release.
        """
        from jcrr.data.arrays import release_array

        return release_array(self, by, ALIVE)

    def d_array(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """As `m_array`, for the animals whose next encounter was a dead recovery."""
        from jcrr.data.arrays import release_array

        return release_array(self, by, DEAD)

    def to_frame(self) -> pd.DataFrame:
        """A row for each history: `ch`, `id`, `freq` and `age` where needed, and the covariates."""
        from jcrr.data.writing.write import to_frame

        return to_frame(self)

    def write(self, path: str | os.PathLike) -> None:
        """Write an .inp or a .csv file, which `read` takes back equal with no options."""
        from jcrr.data.writing.write import write

        write(self, path)

    def equals(self, other: object) -> bool:
        """The same histories in the same order, with the same occasions and covariates, from any layout."""
        from jcrr.data.equality import equal

        return isinstance(other, Encounters) and equal(self, other)

    def select(self, *, animals: Any = None, occasions: Any = None) -> "Encounters":
        """Some of the animals, or of the occasions. Ages, intervals and covariates follow.

        Args:
            animals: A boolean mask or positions of histories, or a mapping such as {"sex": "female"}
                from a static covariate, `id`, `cohort` or `age` to a value or a list of values.
            occasions: Labels, a slice from one label to another (both included), or a boolean mask.
        """
        from jcrr.data.operations import select

        return select(self, animals, occasions)

    def drop_first(self) -> "Encounters":
        """Start each history at its second capture, which leaves out transients."""
        from jcrr.data.operations import drop_first

        return drop_first(self)

    def cut(
        self,
        name: str,
        breaks: Sequence[float],
        *,
        labels: Sequence[str] | None = None,
        missing: str = "error",
    ) -> "Encounters":
        """Make states of a covariate's classes.

        Args:
            name: A numeric covariate of the animals.
            breaks: The boundaries between classes. Each class includes its lower end.
            labels: The states' names, one more than there are breaks.
            missing: "drop" leaves out the captures that have no value.
        """
        from jcrr.data.operations import cut

        return cut(self, name, breaks, labels, missing)


def _read_only(array: np.ndarray) -> np.ndarray:
    """A view, so that the caller's own array stays writable."""
    view = np.asarray(array).view()
    view.flags.writeable = False
    return view
