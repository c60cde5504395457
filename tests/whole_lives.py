"""The probability of a history in a counted population, from a list of every possible life."""

from itertools import product

import numpy as np
import pandas as pd


def every_history(occasions):
    return pd.DataFrame({"ch": ["".join(each) for each in product("01", repeat=occasions)][1:]})


def lives(shares, phi, leave=0.0, back=1.0):
    """Each life's chance, its session of arrival, and whether the animal is there at each session."""
    sessions = len(shares)
    for arrival, share in enumerate(shares):
        for last in range(arrival, sessions):
            chance = share * np.prod([phi(s, arrival) for s in range(arrival, last)])
            chance *= 1 - phi(last, arrival) if last < sessions - 1 else 1
            for later in product([True, False], repeat=last - arrival):
                here = [True, *later]
                ends_here = [1 - leave if each else back for each in here[:-1]]
                moves = [x if each else 1 - x for x, each in zip(ends_here, later, strict=True)]
                yield (
                    chance * np.prod(moves),
                    arrival,
                    [False] * arrival + here + [False] * (sessions - 1 - last),
                )


def chance_of(history, session, every_life, p):
    """`history` may stop short, as that of a removed animal does. `p` takes the occasion, `caught` and the
    arrival.
    """
    total = 0.0
    for chance, arrival, there in every_life:
        for t, seen in enumerate(history):
            caught = any(history[u] for u in range(t) if session[u] == session[t])
            now = p(t, caught, arrival) if there[session[t]] else 0.0
            chance *= now if seen else 1 - now
        total += chance
    return total


def histories_of(data):
    ends = np.where(data.removed, data.last + 1, data.n_occasions)
    return [list(row[:end]) for row, end in zip(data.events, ends, strict=True)]
