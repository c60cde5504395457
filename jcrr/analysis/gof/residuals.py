"""What was observed beside what a model expects, for the eye: where a model fails, and not only whether.

Before each occasion the model gives every marked animal a chance of each outcome, from its history so far.
If the model is right, the errors of these forecasts are uncorrelated and have mean 0. So over any set of
forecasts that is chosen without regard to their outcomes, the chances add up to the expected count, and the
binomial variances to its variance.
"""

from typing import NamedTuple

import numpy as np

from jcrr.analysis.gof.forecasts import forecasts
from jcrr.data.encounters import ALIVE
from jcrr.simulation import lifelong_values
from jcrr.simulation.population import Population

OCCASION, AGE, SINCE_RELEASE = "occasion", "age", "since release"
MOST_EVENTS = 6  # more live events count as one
FEWEST = 5.0  # the greatest ages and absences are pooled until they expect this many encounters


class Counts(NamedTuple):
    """Encounters by class. The last three are [class, outcome]."""

    at: np.ndarray
    """An occasion's position, or a time."""
    is_pooled: bool
    """The last class holds all the later ones."""
    outcomes: list[str]
    observed: np.ndarray
    expected: np.ndarray
    variance: np.ndarray


class Jumps(NamedTuple):
    """A process's steps between values that were recorded at successive occasions."""

    start: np.ndarray
    standardised: np.ndarray


def encounters(population: Population) -> dict[str, Counts]:
    """By occasion, by age and by time since release. Times are rounded to the usual interval."""
    data, live = population.data, population.family.live_events
    names = ["seen alive"] if not 1 < len(live) <= MOST_EVENTS else list(live)
    merge = np.eye(len(names) + 1)[[*np.minimum(np.arange(len(live)), len(names) - 1), len(names)]]
    unit = float(np.median(data.intervals))
    # An m-array does not say when an animal was marked.
    kinds = [OCCASION, *([] if data.layout == "marray" else [AGE]), SINCE_RELEASE]
    sums: dict[str, dict[int, np.ndarray]] = {kind: {} for kind in kinds}
    for interval, history, release, chance, happened in forecasts(population):
        now, chance = data.times[interval + 1], np.clip(chance @ merge, 0, 1)
        parts = np.stack([happened @ merge, chance, chance * (1 - chance)], axis=1)
        parts *= data.counts[history, None, None]
        codes = {
            OCCASION: np.full(len(history), interval + 1),
            AGE: np.rint((data.ages[history] + now - data.times[data.first[history]]) / unit),
            SINCE_RELEASE: np.maximum(np.rint((now - data.times[release]) / unit), 1),
        }
        for kind, found in sums.items():
            classes, index = np.unique(codes[kind].astype(int), return_inverse=True)
            totals = np.zeros((len(classes), *parts.shape[1:]))
            np.add.at(totals, index, parts)
            for code, total in zip(classes.tolist(), totals, strict=True):
                found[code] = found.get(code, 0) + total
    outcomes = [*names, "found dead"]
    return {
        kind: _counts(found, outcomes, None if kind == OCCASION else unit) for kind, found in sums.items()
    }


def _counts(found: dict[int, np.ndarray], outcomes: list[str], unit: float | None) -> Counts:
    codes = np.array(sorted(found))
    table = np.array([found[code] for code in codes])
    is_possible = table[:, :2].sum(axis=1) > 1e-9
    rows, columns = is_possible.any(axis=1), is_possible.any(axis=0)
    codes, table = codes[rows], table[rows][..., columns]
    kept = len(codes)
    if unit is not None and kept:
        kept = max(int(np.sum(np.cumsum(table[::-1, 1].sum(axis=1)) >= FEWEST)), 1)
        table = np.add.reduceat(table, np.arange(kept))
    names = [name for name, used in zip(outcomes, columns, strict=True) if used]
    return Counts(codes[:kept] * (unit or 1), kept < len(codes), names, *table.swapaxes(0, 1))


def jumps(population: Population) -> Jumps:
    """Longer gaps are left out, since those who survive them are no fair sample of the steps."""
    if population.lifelong:
        # Where a lifelong value is hidden, one draw of it stands in. That widens the steps if they depend on
        # it.
        population = lifelong_values.drawn(population, np.random.default_rng(0), keep_recorded=True)[0]
    data, process = population.data, population.process
    assert process is not None
    values = np.where(data.events == ALIVE, data.varying[process.name], np.nan)
    starts, errors = [np.zeros(0)], [np.zeros(0)]
    for interval in range(data.n_occasions - 1):
        if len(history := np.flatnonzero(~np.isnan(values[:, interval : interval + 2]).any(axis=1))):
            start, end = values[history, interval], values[history, interval + 1]
            step = population.step(history, interval, np.ones(len(history), np.int8), start)
            # An animal that is caught is in the state that its event tells, or is taken to be in the first.
            state = 0 if data.states is None else np.maximum(data.states[history, interval], 0)
            source = population.sources[state if population.family.levels is not None else 0]
            slope, shift, sd = (each[np.arange(len(history)), 0, source] for each in step)
            starts.append(start.repeat(data.counts[history]))
            errors.append(((end - slope * start - shift) / sd).repeat(data.counts[history]))
    return Jumps(np.concatenate(starts), np.concatenate(errors))
