"""The m-array and the d-array: each release, by when its animals were next encountered."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jcrr.data.fields import ALIVE, DEAD, UNSEEN, EncounterFields
from jcrr.data.options import several
from jcrr.display import quoted
from jcrr.errors import DataError, suggest

_MOST_CELLS = 50_000_000


def release_array(data: EncounterFields, by: str | Sequence[str] | None, event: int) -> pd.DataFrame:
    n = data.n_occasions
    row, occasion = np.nonzero(data.events != UNSEEN)
    kind = data.events[row, occasion]
    is_last = np.append(row[1:] != row[:-1], True)
    released = (kind == ALIVE) & (occasion < n - 1) & ~(is_last & data.removed[row])
    found = (~is_last & (np.roll(kind, -1) == event))[released]
    # Column 0 can hold no later encounter, so it collects the rest of the release.
    then = np.where(found, np.roll(occasion, -1)[released], 0)
    row, occasion = row[released], occasion[released]
    groups, group = _groups(data, several(by), row, occasion)
    if len(groups) * n * n > _MOST_CELLS:
        raise DataError(
            f"{len(groups):,} groups of {n:,} occasions make too large a table. Use fewer groups."
        )
    size = len(groups) * (n - 1)
    cells = np.bincount((group * (n - 1) + occasion) * n + then, data.counts[row], size * n)
    cells = cells.astype(np.int64).reshape(size, n)
    time = "occasion" if "time" in groups else "time"
    margins = pd.DataFrame({time: list(data.labels[:-1]) * len(groups), "released": cells.sum(axis=1)})
    later = pd.DataFrame(cells[:, 1:], columns=pd.Index(data.labels[1:], dtype=object))
    return pd.concat([groups.loc[groups.index.repeat(n - 1)].reset_index(drop=True), margins, later], axis=1)


def risk_table(data: EncounterFields, by: str | Sequence[str] | None) -> pd.DataFrame:
    """Known fates by interval. A nest is at risk until the check that finds it failed."""
    dead = data.events == DEAD
    row, interval = np.nonzero(~(data.unsearched | (np.cumsum(dead, axis=1) > dead))[:, 1:])
    groups, group = _groups(data, several(by), row, interval)
    _, rows, cell = np.unique(group * data.n_occasions + interval, return_index=True, return_inverse=True)
    table = {
        "occasion" if "time" in groups else "time": [data.labels[i] for i in interval[rows]],
        "at risk": np.bincount(cell, data.counts[row]).astype(np.int64),
        "dead": np.bincount(cell, data.counts[row] * dead[row, interval + 1]).astype(np.int64),
    }
    return pd.concat([groups.iloc[group[rows]].reset_index(drop=True), pd.DataFrame(table)], axis=1)


def _groups(
    data: EncounterFields, names: Sequence[str], row: np.ndarray, occasion: np.ndarray
) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct groups, and the group of each release."""
    if not names:
        return pd.DataFrame(index=[0]), np.zeros(len(row), dtype=np.int64)
    columns = {}
    for name in names:
        if name in data.static:
            columns[name] = data.static[name].array[row]
        elif name == "state" and data.states is not None:
            columns[name] = pd.Categorical.from_codes(data.states[row, occasion], data.state_names)
        else:
            choices = [*data.static.columns, *(["state"] if data.state_names else [])]
            raise DataError(
                f"`by` must be fixed for each animal, and {quoted(name)} is not. {suggest(name, choices)}"
            )
    keys = pd.DataFrame(columns)
    group = keys.groupby(list(columns), observed=True, dropna=False).ngroup().to_numpy()
    return keys.iloc[np.unique(group, return_index=True)[1]].reset_index(drop=True), group
