"""What simulated data hide."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from jcrr import limits
from jcrr.errors import ModelError


@dataclass(frozen=True, eq=False)
class Truth:
    """What the simulated data hide. The arrays have a row for each animal and a column for each occasion."""

    history: np.ndarray
    """Each animal's row in the data, or -1 for one of a whole population that was never seen."""
    alive: np.ndarray
    """False before marking or arrival, and after death or removal."""
    states: np.ndarray | None
    """A position in the data's `state_names`, or in your own family's `states`, while alive; else -1."""
    values: np.ndarray | None
    """The process's covariate while alive, else NaN."""
    theta: np.ndarray | None = None
    """From a fit or a posterior: the coefficients that were used."""
    effects: Mapping[str, np.ndarray] = field(default_factory=dict)
    """From a design: each rate's random effect in each interval, on the logit scale."""
    hidden: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Each animal's `mixture`, trait or standardised effect, such as `p.effect`; and `away` at each occasion.
    """
    numbers: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Of a whole population: the "total", those "present" at each session, and the "entries" in each
    interval.
    """


def check_size(animals: int, occasions: int) -> None:
    if animals * occasions > limits.HISTORY_CELLS:
        raise ModelError(
            f"{animals:,} animals on {occasions:,} occasions are too many to simulate: the limit on their "
            f"product is {limits.HISTORY_CELLS:,}. Simulate fewer animals."
        )
