"""The time for which animals went unseen between two encounters."""

from typing import NamedTuple

import numpy as np

from jcrr.data.fields import ALIVE, EncounterFields


class Gaps(NamedTuple):
    """An entry for each live recapture, in order of history and then of time."""

    history: np.ndarray
    start: np.ndarray
    end: np.ndarray
    length: np.ndarray


def gaps_of(data: EncounterFields) -> Gaps:
    history, occasion = np.nonzero(data.events == ALIVE)
    again = np.flatnonzero(history[1:] == history[:-1])
    start, end = occasion[again], occasion[again + 1]
    return Gaps(history[again], start, end, (data.times[end] - data.times[start]).round(9))
