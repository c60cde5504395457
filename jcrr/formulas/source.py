"""What a formula can ask of the data while it learns its levels, knots and centres."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from jcrr.formulas.expressions import Expression
from jcrr.formulas.values import Frame

Rows = Callable[[Iterable[str]], tuple[Frame, int]]
"""Given some variables, their distinct values in some cells, and how many rows those are."""


class Source(NamedTuple):
    rows: Rows
    """In all the cells in which the rate is estimated."""
    informative_rows: Rows | None
    """In those that an animal is known to have reached. None for a result that was saved in format 1."""
    every_value: Callable[[Expression], np.ndarray]
    """Of an expression, whether or not it carries information."""
    recorded: Callable[[Iterable[str]], tuple[Frame, np.ndarray]]
    """Some variables as the data list them, and a weight for each row."""
