"""Encounter histories, whatever layout they were read from."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from jcrr.data import operations, summary
from jcrr.data.arrays import release_array
from jcrr.data.equality import equal
from jcrr.data.fields import ALIVE, DEAD, UNSEEN, EncounterFields, Label
from jcrr.data.writing import write

__all__ = ["ALIVE", "DEAD", "UNSEEN", "Encounters", "Label"]


@dataclass(frozen=True, eq=False, repr=False)
class Encounters(EncounterFields):
    """Capture-recapture-recovery data: a row for each history and a column for each occasion."""

    def summary(self) -> str:
        """What was understood: sizes, layout, coding, occasions, covariates and the reader's notes."""
        return summary.as_text(self)

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return summary.as_html(self)

    def m_array(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """A row for each release occasion: `time`, `released`, and the first recaptures at each later one.

        `by` names static covariates, or `state` for the state at release.
        """
        return release_array(self, by, ALIVE)

    def d_array(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """As `m_array`, for the animals whose next encounter was a dead recovery."""
        return release_array(self, by, DEAD)

    def to_frame(self) -> pd.DataFrame:
        """A row for each history: `ch`, `id`, `freq` and `age` where needed, and the covariates."""
        return write.to_frame(self)

    def write(self, path: str | os.PathLike) -> None:
        """Write an .inp or a .csv file, which `read` takes back equal with no options."""
        write.write(self, path)

    def equals(self, other: object) -> bool:
        """The same histories in the same order, with the same occasions and covariates, from any layout."""
        return isinstance(other, Encounters) and equal(self, other)

    def select(self, *, animals: Any = None, occasions: Any = None) -> "Encounters":
        """Some of the animals, or of the occasions. Ages, intervals and covariates follow.

        Args:
            animals: A boolean mask or positions of histories, or a mapping such as {"sex": "female"}
                from a static covariate, `id`, `cohort` or `age` to a value or a list of values.
            occasions: Labels, a slice from one label to another (both included), or a boolean mask.
        """
        return operations.select(self, animals, occasions)

    def drop_first(self) -> "Encounters":
        """Start each history at its second capture, which leaves out transients."""
        return operations.drop_first(self)

    def cut(
        self,
        name: str,
        breaks: Sequence[float],
        *,
        labels: Sequence[str] | None = None,
        missing: str = "error",
    ) -> "Encounters":
        """Make states of a covariate's classes.

        Args:
            name: A numeric covariate of the animals.
            breaks: The boundaries between classes. Each class includes its lower end.
            labels: The states' names, one more than there are breaks.
            missing: "drop" leaves out the captures that have no value.
        """
        return operations.cut(self, name, breaks, labels, missing)
