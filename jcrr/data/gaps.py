"""The time for which animals went unseen between two encounters."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from jcrr.data.fields import ALIVE, UNSEEN, Data, EncounterFields
from jcrr.data.occasion_variables import of_the_occasion
from jcrr.data.rows import with_histories
from jcrr.data.tables.table import check_size


class Gaps(NamedTuple):
    """An entry for each live recapture, in order of history and then of time."""

    history: np.ndarray
    start: np.ndarray
    end: np.ndarray
    length: np.ndarray

    def where(self, chosen: np.ndarray) -> "Gaps":
        return Gaps(*(each[chosen] for each in self))


def gaps_of(data: EncounterFields) -> Gaps:
    history, occasion = np.nonzero(data.events == ALIVE)
    again = np.flatnonzero(history[1:] == history[:-1])
    start, end = occasion[again], occasion[again + 1]
    return Gaps(history[again], start, end, (data.times[end] - data.times[start]).round(9))


def split_at(data: Data, gaps: Gaps) -> tuple[Data, np.ndarray]:
    """With a new animal from the end of each of these gaps, and each new history's row in the old data."""
    starts = np.zeros(data.events.shape, bool)
    starts[gaps.history, gaps.end] = True
    part = np.cumsum(starts, axis=1, dtype=np.int16)
    source = np.repeat(np.arange(len(part)), part[:, -1] + 1)
    check_size(len(source), data.n_occasions)
    own = part[source] == (np.arange(len(source)) - np.searchsorted(source, source))[:, None]
    parts = with_histories(
        data,
        source,
        events=np.where(own, data.events[source], np.int8(UNSEEN)),
        states=None if data.states is None else np.where(own, data.states[source], np.int8(-1)),
        counts=data.counts[source],
        removed=data.removed[source] & own[:, -1],
    )
    varying = dict(parts.varying)
    for name in filter(partial(_is_measured_in_hand, data), data.varying):
        varying[name] = varying[name].copy()
        varying[name][~own] = None if varying[name].dtype == object else np.nan
    return replace(parts, varying=varying), source


def _is_measured_in_hand(data: EncounterFields, name: str) -> bool:
    """Such a value belongs to one capture, and so to one part of a history."""
    unseen = (data.events == UNSEEN) & (np.cumsum(data.events != UNSEEN, axis=1) > 0)
    return bool(pd.isna(data.varying[name][unseen]).all()) and of_the_occasion(data, name) is None
