"""Which replicates are done, and the table that they make."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jcrr.simulation.study.replicate import Cell, Outcome


class Ledger:
    """Gathers outcomes in any order into a table that does not depend on that order."""

    def __init__(self, scenarios: pd.DataFrame, replicates: int) -> None:
        self.scenarios = scenarios
        self.done = np.zeros((len(scenarios), replicates), dtype=bool)
        self.own: dict[str, list[Any]] = {name: [] for name in Outcome._fields if name != "values"}
        self.lengths: list[int] = []
        self.rows = 0
        self.columns: dict[str, list[Cell]] = {}
        self.first_use: dict[str, tuple[int, int, int]] = {}

    def missing(self) -> Iterator[tuple[int, int]]:
        # Scenarios advance together, so that an interrupted study has something of each.
        for number in range(self.done.shape[1]):
            for scenario in np.flatnonzero(~self.done[:, number]):
                yield int(scenario), number

    def add(self, outcome: Outcome) -> None:
        """A store may hold replicates that this run did not ask for; they stay out of the table."""
        key = outcome.scenario, outcome.replicate
        if key[0] >= self.done.shape[0] or key[1] >= self.done.shape[1] or self.done[key]:
            return
        self.done[key] = True
        for name, column in self.own.items():
            column.append(getattr(outcome, name))
        for position, (name, cells) in enumerate(outcome.values.items()):
            column = self.columns.setdefault(name, [])
            column += [None] * (self.rows - len(column)) + cells
            use = (*key, position)
            self.first_use[name] = min(use, self.first_use.get(name, use))
        self.lengths.append(max(map(len, outcome.values.values()), default=1))
        self.rows += self.lengths[-1]

    def frame(self) -> pd.DataFrame:
        own = pd.DataFrame(self.own).iloc[np.repeat(np.arange(len(self.lengths)), self.lengths)]
        order = np.lexsort((own["replicate"], own["scenario"]))
        own = own.iloc[order]
        parts = [self.scenarios.iloc[own["scenario"]], own.drop(columns="scenario")]
        for name in sorted(self.columns, key=self.first_use.__getitem__):
            cells = self.columns.pop(name)
            cells += [None] * (self.rows - len(cells))
            column = pd.Series(cells, name=name).iloc[order]
            is_flags = column.dtype == object and pd.api.types.infer_dtype(column) == "boolean"
            parts.append(column.astype("boolean") if is_flags else column)
        return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
