"""Whether two sets of data would give the same analysis."""

import numpy as np
import pandas as pd

from jcrr.data.fields import EncounterFields
from jcrr.data.known_fates import has_known_fates


def equal(one: EncounterFields, other: EncounterFields) -> bool:
    plain = (
        "labels",
        "time_unit",
        "state_names",
        "has_recaptures",
        "has_recoveries",
        "dates",
        "session_labels",
    )
    arrays = ("events", "counts", "removed", "ages", "intervals", "states", "ids")
    return (
        all(getattr(one, name) == getattr(other, name) for name in plain)
        and all(_same_cells(getattr(one, name), getattr(other, name)) for name in arrays)
        and (one.layout == "marray") == (other.layout == "marray")
        and has_known_fates(one) == has_known_fates(other)
        # A mask says nothing about a kind of encounter that the study does not have.
        and (not one.has_recaptures or np.array_equal(one.unsampled, other.unsampled))
        and (not one.has_recoveries or np.array_equal(one.unsearched[:, 1:], other.unsearched[:, 1:]))
        and _same_columns(one.static, other.static)
        and _same_columns(one.environment, other.environment)
        and set(one.varying) == set(other.varying)
        and all(_same_cells(cells, other.varying[name]) for name, cells in one.varying.items())
    )


def _same_cells(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    if one is None or other is None:
        return one is other
    return one.shape == other.shape and bool(np.all((one == other) | (pd.isna(one) & pd.isna(other))))


def _same_columns(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    return set(one.columns) == set(other.columns) and all(
        _levels(column) == _levels(other[name]) and _same_cells(column.to_numpy(), other[name].to_numpy())
        for name, column in one.items()
    )


def _levels(column: pd.Series) -> list[str] | None:
    """In order, since the first is a formula's reference."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    return column.cat.remove_unused_categories().cat.categories.tolist()
