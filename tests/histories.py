"""Small data sets for the engine's tests, and the likelihood written out in plain loops."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

from jcrr.data.encounters import Encounters


def encounters(events, **fields):
    events = np.array([[int(c) for c in row] for row in events], np.int8)
    size, occasions = events.shape
    defaults = {
        "counts": np.ones(size, np.int64),
        "removed": np.zeros(size, bool),
        "ages": np.zeros(size),
        "unsampled": np.zeros(events.shape, bool),
        "unsearched": np.zeros(events.shape, bool),
        "labels": tuple(range(1, occasions + 1)),
        "intervals": np.ones(occasions - 1),
        "static": pd.DataFrame(index=range(size)),
        "has_recoveries": bool((events == 2).any()),
    }
    return Encounters(events=events, **(defaults | fields))


def every_history(occasions):
    """All that can follow a release at the first occasion."""
    rests = product((0, 1, 2), repeat=occasions - 1)
    return [(1, *rest) for rest in rests if 2 not in rest or not any(rest[rest.index(2) + 1 :])]


def random_data(seed, size=30, occasions=6, *, unequal=True):
    """Arbitrary histories with recoveries, removals, dots, a factor, a number and a partly missing weight."""
    random = np.random.default_rng(seed)
    events, first = np.zeros((size, occasions), int), random.integers(0, occasions, size)
    first[:3] = 0
    unsampled = random.random(events.shape) < 0.1
    for row, start in enumerate(first):
        events[row, start], unsampled[row, : start + 1] = 1, False
        for t in range(start + 1, occasions):
            events[row, t] = 0 if unsampled[row, t] else random.choice(3, p=[0.5, 0.4, 0.1])
            if events[row, t] == 2:
                break
    events[0], events[1, 1:], events[1, 1], unsampled[:2] = 1, 0, 2, False
    recorded = (events == 1) & (random.random(events.shape) < 0.75)
    recorded[0] = True
    return encounters(
        events,
        counts=random.integers(1, 4, size),
        removed=(random.random(size) < 0.15) & ~(events == 2).any(axis=1),
        ages=random.integers(0, 2, size).astype(float),
        unsampled=unsampled,
        unsearched=unsampled,
        intervals=random.choice([0.5, 1.0, 2.0], occasions - 1) if unequal else np.ones(occasions - 1),
        static=pd.DataFrame(
            {"sex": pd.Categorical(np.resize(["f", "m"], size)), "mass": random.normal(20, 3, size)}
        ),
        varying={"w": np.where(recorded, random.normal(5, 1, events.shape), np.nan)},
        environment=pd.DataFrame({"rain": random.normal(size=occasions)}),
    )


def nearby(model, seed, spread=0.2):
    """Coefficients near the start."""
    random = np.random.default_rng(seed)
    steps = random.normal(size=len(model.start))
    for predictor in model.predictors.values():
        steps[predictor.columns] *= spread if predictor.is_probability else spread / 20
    return model.start + model.basis @ steps


def by_loops(data, row, phi, p, r):
    """One history's probability, summed over the interval in which the animal died."""
    events, first, final = data.events[row], data.first[row], data.n_occasions - 1
    end = data.last[row] if data.removed[row] else final
    total, alive = 0.0, 1.0
    for t in range(first, end):
        survival = phi(row, t) ** data.intervals[t]
        report = 0.0 if data.unsearched[row, t + 1] else r(row, t)
        if events[t + 1] == 2:
            return alive * (1 - survival) * report
        if not events[t + 1 :].any():
            total = total + alive * (1 - survival) * (1 - report)
        seen = 0.0 if data.unsampled[row, t + 1] else p(row, t + 1)
        alive = alive * survival * (seen if events[t + 1] else 1 - seen)
    return total + alive


def by_quadrature(events, values, coef, step, intervals):
    """One history of three occasions with a covariate, by brute force over every missing value.

    `step(w, dt)` gives the mean and SD of the next value.
    """
    axis = np.linspace(-5, 15, 161)
    w = np.meshgrid(*(axis if np.isnan(value) else [value] for value in values), indexing="ij", sparse=True)
    density = norm.pdf(w[0], coef["initial[intercept]"], np.exp(coef["initial_sd[intercept]"]))
    for t in (0, 1):
        density = density * norm.pdf(w[t + 1], *step(w[t], intervals[t]))

    def rate(name, t):
        return expit(coef[f"{name}[intercept]"] + coef[f"{name}[w]"] * w[t])

    data = encounters([events], intervals=np.array(intervals))
    given = by_loops(data, 0, *(lambda _, t, name=name: rate(name, t) for name in ("phi", "p", "r")))
    return (density * given).sum() * (axis[1] - axis[0]) ** np.isnan(values).sum()
