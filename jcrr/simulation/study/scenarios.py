"""A study's scenarios: the keyword arguments of each, and how the table shows them."""

import itertools
import math
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jcrr.errors import JcrrError
from jcrr.simulation.study.fingerprint import fingerprint
from jcrr.simulation.study.replicate import OWN_COLUMNS

MOST = 1_000_000


def expand(scenarios: Any) -> list[dict[str, Any]]:
    """The scenarios as a list, from None, a mapping of levels to cross, a data frame or a list."""
    if scenarios is None:
        return [{}]
    if isinstance(scenarios, pd.DataFrame):
        scenarios = scenarios.to_dict("records")
    elif isinstance(scenarios, Mapping):
        levels = [_levels(name, value) for name, value in scenarios.items()]
        if (count := math.prod(map(len, levels))) > MOST:
            raise JcrrError(f"The levels cross to {count:,} scenarios. List the ones you want as dicts.")
        scenarios = [dict(zip(scenarios, values, strict=True)) for values in itertools.product(*levels)]
    listed = list(scenarios) if isinstance(scenarios, Iterable) else [scenarios]
    if not all(isinstance(each, Mapping) and all(isinstance(name, str) for name in each) for each in listed):
        raise JcrrError(
            "`scenarios` takes levels by name, as in {'n': [100, 400]}, a list of dicts, or a data frame."
        )
    if not listed:
        raise JcrrError("There are no scenarios. Give at least one, or leave `scenarios` out.")
    for name in OWN_COLUMNS:
        if any(name in each for each in listed):
            raise JcrrError(f"A scenario sets `{name}`, which is a column of the study's table. Rename it.")
    return [dict(each) for each in listed]


def _levels(name: str, value: Any) -> list[Any]:
    if isinstance(value, set | frozenset):
        raise JcrrError(f"The levels of `{name}` are a set, whose order changes between runs. Use a list.")
    is_vector = hasattr(value, "__array__") and not isinstance(value, pd.DataFrame) and np.ndim(value) > 0
    return list(value) if is_vector or isinstance(value, list | tuple | range) else [value]


def labels(scenarios: list[dict[str, Any]]) -> pd.DataFrame:
    """A row for each scenario: its number, then its settings, with text for those that are not plain."""
    columns: dict[str, Any] = {"scenario": range(len(scenarios))}
    for name in dict.fromkeys(name for each in scenarios for name in each):
        known: dict[str, str] = {}
        columns[name] = [_label(each.get(name), known) for each in scenarios]
    return pd.DataFrame(columns)


def _label(value: Any, known: dict[str, str]) -> Any:
    if value is None or np.isscalar(value):
        return value
    digest = fingerprint(value)
    if digest not in known:
        text = reprlib.repr(value.tolist() if isinstance(value, np.ndarray) else value)
        if not isinstance(value, list | tuple | dict | np.ndarray) or "0x" in text:
            text = str(getattr(value, "__name__", type(value).__name__))
        known[digest] = f"{text} #{len(known) + 1}" if text in known.values() else text
    return known[digest]
