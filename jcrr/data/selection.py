"""A user's choice of animals or occasions, as positions. Text is compared, never evaluated."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jcrr.data.fields import EncounterFields
from jcrr.data.options import several
from jcrr.data.tables.frames import cell_text
from jcrr.display import listed, quoted
from jcrr.errors import DataError, suggest


def chosen_animals(data: EncounterFields, animals: Any) -> np.ndarray:
    n = len(data.events)
    if isinstance(animals, Mapping):
        fits = [_has(data, name, several(wanted)) for name, wanted in animals.items()]
        return np.flatnonzero(np.logical_and.reduce([np.ones(n, dtype=bool), *fits]))
    if isinstance(animals, slice):
        return np.arange(n)[animals]
    chosen = np.atleast_1d(animals if hasattr(animals, "shape") else np.array(several(animals)))
    if chosen.dtype == bool:
        if chosen.shape != (n,):
            raise DataError(
                f"`animals` has {chosen.size:,} values, but a mask needs one for each of {n:,} histories."
            )
        return np.flatnonzero(chosen)
    if chosen.size and (chosen.dtype.kind not in "iu" or chosen.ndim != 1):
        raise DataError(
            '`animals` must be a boolean mask, positions, or a mapping such as {"sex": "female"}.'
        )
    if (outside := (chosen < -n) | (chosen >= n)).any():
        raise DataError(f"`animals` has the position {chosen[outside][0]}, but those run from 0 to {n - 1}.")
    return chosen.astype(np.int64)


def _has(data: EncounterFields, name: str, wanted: tuple[Any, ...]) -> np.ndarray:
    columns = dict(data.static.items())
    columns.setdefault(
        "cohort", pd.Series(pd.Categorical.from_codes(data.first, [str(x) for x in data.labels]))
    )
    if data.layout == "marray" and "cohort" not in data.static:
        del columns["cohort"]
    columns.setdefault("age", pd.Series(data.ages))
    if data.ids is not None:
        columns.setdefault("id", pd.Series(data.ids, dtype=object))
    if name not in columns:
        fault = "varies with time" if name in data.varying else "is not in the data"
        raise DataError(f"`animals` uses {quoted(name)}, which {fault}. {suggest(name, columns)}")
    codes, distinct = pd.factorize(columns[name], use_na_sentinel=False)
    present = [cell_text(value) for value in distinct]
    texts = [cell_text(value) for value in wanted]
    if absent := sorted(set(texts) - set(present)):
        raise DataError(
            f"No animal has {quoted(absent[0])} as {quoted(name)}. {suggest(absent[0], present[:500])}"
        )
    return pd.Index(present).isin(texts)[codes]


def chosen_occasions(data: EncounterFields, occasions: Any) -> np.ndarray:
    if isinstance(occasions, slice):
        if occasions.step is not None:
            raise DataError("A slice of `occasions` runs from one label to another, with no step.")
        first = 0 if occasions.start is None else _position(data, occasions.start)
        last = data.n_occasions - 1 if occasions.stop is None else _position(data, occasions.stop)
        kept = np.arange(first, last + 1)
    elif (chosen := several(occasions)) and all(isinstance(one, bool | np.bool_) for one in chosen):
        if len(chosen) != data.n_occasions:
            raise DataError(f"`occasions` has {len(chosen)} values, but a mask needs {data.n_occasions}.")
        kept = np.flatnonzero(chosen)
    else:
        kept = np.unique([_position(data, label) for label in chosen])
    if len(kept) < 2:
        raise DataError("`occasions` must keep at least two occasions.")
    return kept


def _position(data: EncounterFields, label: Any) -> int:
    texts = [cell_text(own) for own in data.labels]
    if cell_text(label) not in texts:
        raise DataError(f"`occasions` takes labels, and there is no {quoted(label)} among {listed(texts)}.")
    return texts.index(cell_text(label))
