"""The Arnason-Schwarz model by brute force: a sum over every path of states and every time of death."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

import jcrr

STATES = "ABC"


class Rates(NamedTuple):
    """[interval, state], with `phi` over the whole interval; `psi` is [interval, state, to]."""

    phi: np.ndarray
    p: np.ndarray
    r: np.ndarray
    psi: np.ndarray


def enumerate_paths(history, rates, removed=False):
    """The probability of a history such as "0A0Bx", where x is a recovery, and P(state) at each occasion."""
    caught = [t for t, event in enumerate(history) if event in STATES]
    first, end, count = caught[0], caught[-1] if removed else len(history) - 1, rates.phi.shape[1]
    total, occupied = 0.0, np.zeros((len(history), count))
    for lived in range(end - first + 1):
        for later in product(range(count), repeat=lived):
            path, chance = (STATES.index(history[first]), *later), 1.0
            for t, (state, to) in enumerate(zip(path, later, strict=False), first):
                seen = {"0": 1 - rates.p[t, to], STATES[to]: rates.p[t, to]}.get(history[t + 1], 0)
                chance *= rates.phi[t, state] * rates.psi[t, state, to] * seen
            if (t := first + lived) < end:
                found = {"0": 1 - rates.r[t, path[-1]], "x": rates.r[t, path[-1]]}.get(history[t + 1], 0)
                chance *= (1 - rates.phi[t, path[-1]]) * found * (set(history[t + 2 :]) <= {"0"})
            total += chance
            occupied[first + np.arange(len(path)), path] += chance
    occupied[:first] = occupied[end + 1 :] = np.nan
    return total, occupied / (total or 1)


def possible_histories(rates):
    """Every history that can happen, with its probability given its first capture."""
    occasions, count = len(rates.phi) + 1, rates.phi.shape[1]
    for events in product("0x" + STATES[:count], repeat=occasions):
        history = "".join(events)
        if history.lstrip("0")[:1] not in ("", "x") and (chance := enumerate_paths(history, rates)[0]) > 0:
            yield history, chance


def as_data(histories, removed=(), **options):
    """A long table with an animal for each history; those at the positions in `removed` are not released."""
    rows = [
        {
            "tag": f"t{at:04}",
            "year": t + 1,
            "site": None if event == "x" else event,
            "fate": "dead"
            if event == "x"
            else "removed"
            if at in removed and not history[t + 1 :].strip("0")
            else "alive",
        }
        for at, history in enumerate(histories)
        for t, event in enumerate(history)
        if event != "0"
    ]
    return jcrr.read(pd.DataFrame(rows), id="tag", time="year", state="site", status="fate", **options)
