"""Encounter histories, whatever layout they were read from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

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

    @property
    def n_occasions(self) -> int:
        return self.events.shape[1]

    @property
    def n_animals(self) -> int:
        return int(self.counts.sum())

    @property
    def n_encounters(self) -> int:
        """First captures and recoveries included."""
        return int(self.counts @ (self.events != UNSEEN).sum(axis=1))

    @property
    def n_releases(self) -> int:
        """Releases before the last occasion: the sample size of AICc."""
        kept = self.removed & (self.last < self.n_occasions - 1)
        return int(self.counts @ ((self.events[:, :-1] == ALIVE).sum(axis=1) - kept))

    @cached_property
    def first(self) -> np.ndarray:
        """The occasion of each history's first capture."""
        return (self.events == ALIVE).argmax(axis=1)

    @cached_property
    def last(self) -> np.ndarray:
        """The occasion of each history's last live capture."""
        return self.n_occasions - 1 - (self.events[:, ::-1] == ALIVE).argmax(axis=1)

    @cached_property
    def times(self) -> np.ndarray:
        """The time from the first occasion to each occasion."""
        return np.concatenate([[0.0], np.cumsum(self.intervals)])
