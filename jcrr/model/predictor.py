"""One rate, or one parameter of a process: its design, link and fixed cells, and its table of cells."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jcrr import limits
from jcrr.design.design import Design, variables_of
from jcrr.design.expressions import Expression
from jcrr.design.steps import Steps
from jcrr.design.values import Frame, Value, level_name
from jcrr.errors import ModelError
from jcrr.likelihood.links import IMPOSSIBLE
from jcrr.likelihood.tables import FREE, Block, Table
from jcrr.model.links import LINKS, RATE_LINKS
from jcrr.model.padding import Columns, Ragged

Hidden = Mapping[str, Value]
"""Variables that are not known at a step, each with the values that it runs over."""


def width_of(hidden: Hidden) -> int:
    return len(next(iter(hidden.values()))) if hidden else 1


@dataclass(frozen=True)
class Predictor:
    name: str
    formula: str | float
    link: str
    fixes: tuple[tuple[Expression, float], ...] = ()
    unit: float = 1.0
    """The size of an ordinary change in the linear predictor."""
    design: Design = Design()
    offset: int = 0
    """The position of its first coefficient."""
    groups: tuple[tuple[int, ...], ...] = ()
    """The terms that are evaluated together, on the distinct rows of their variables."""

    @property
    def columns(self) -> slice:
        return slice(self.offset, self.offset + len(self.design.names))

    @property
    def is_probability(self) -> bool:
        return self.link in RATE_LINKS

    @property
    def fix_variables(self) -> tuple[str, ...]:
        moves = ("state", "to") if self.name == "psi" else ()
        return tuple(dict.fromkeys([*moves, *(name for fix, _ in self.fixes for name in fix.variables)]))

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.design.variables, *self.fix_variables]))

    def fixed(self, frame: Frame, size: int) -> np.ndarray:
        """Each row's fixed value, or NaN. Staying put counts as fixed, since it has no coefficient."""
        values = np.full(size, np.nan)
        for condition, value in self.fixes:
            holds = self.meets(condition, frame, size)
            if (holds & ~np.isnan(values) & (values != value)).any():
                raise ModelError(f"`fix` gives `{self.name}` two values where `{condition.text}`. Keep one.")
            values[holds] = value
        if not isinstance(self.formula, str):
            values[np.isnan(values)] = self.formula
        return np.where(stays(frame), 0.0, values) if self.name == "psi" else values

    def knowing(self, frame: Frame) -> "Predictor":
        """Without the conditions whose variables the frame lacks."""
        return replace(self, fixes=tuple(fix for fix in self.fixes if set(fix[0].variables) <= set(frame)))

    def meets(self, condition: Expression, frame: Frame, size: int) -> np.ndarray:
        try:
            holds = condition.holds(frame, size)
        except ModelError as error:
            raise ModelError(f"In `fix` of `{self.name}`: {error}") from None
        return holds & ~stays(frame) if self.name == "psi" else holds

    def fixed_at(self, steps: Steps, hidden: Hidden) -> np.ndarray:
        """[step, hidden value]: `fixed` at each step. The second axis is 1 long unless it matters."""
        hidden = hidden if set(hidden) & set(self.fix_variables) else {}
        known = [name for name in self.fix_variables if name not in hidden]
        index, rows = steps.distinct(known)
        steps[rows].require(self.name, known)
        frame, width = steps[rows].frame(self.fix_variables, hidden), width_of(hidden)
        return self.fixed(frame, len(rows) * width).reshape(-1, width)[index]

    def linear(self, frame: Frame, size: int, theta: np.ndarray) -> np.ndarray:
        """The linear predictor of rows that are not fixed."""
        if not isinstance(self.formula, str):
            return np.full(size, LINKS[self.link].forward(self.formula) if not self.is_probability else 0.0)
        return self.design.matrix(frame, size) @ theta[self.columns]

    def table(self, cells: Steps, hidden: Hidden, active: np.ndarray, power: Any = None) -> Table:
        """The arrays from which the likelihood computes these cells. A rate is 0 where it is not `active`."""
        hidden = hidden if set(hidden) & set(self.variables) else {}
        values = np.zeros((len(cells), width_of(hidden)))
        values[active] = self.fixed_at(cells[active], hidden)
        free = np.isnan(values).any(axis=1)
        if self.is_probability:
            with np.errstate(divide="ignore"):
                fixed = np.where(np.isnan(values), FREE, np.maximum(np.log(values), IMPOSSIBLE))
        else:
            fixed = np.full_like(values, 0.0 if self.groups else self.linear({}, 1, np.zeros(0))[0])
        blocks = tuple(self._block(group, cells, hidden, free) for group in self.groups)
        return Table(blocks, Ragged(fixed), None if power is None else Ragged(power[:, None]), self.link)  # type: ignore[arg-type]

    def _block(self, group: Sequence[int], cells: Steps, hidden: Hidden, free: np.ndarray) -> Block:
        terms = [self.design.terms[at] for at in group]
        names = variables_of(terms)
        hidden = hidden if set(hidden) & set(names) else {}
        known, needed, width = [name for name in names if name not in hidden], cells[free], width_of(hidden)
        index = np.zeros(len(cells), np.int32)
        index[free], rows = needed.distinct(known)
        needed[rows].require(self.name, known)
        columns = np.concatenate([np.r_[self.design.slices[at]] for at in group]) + self.offset
        size, frame = len(rows) * width, needed[rows].frame(names, hidden)
        matrix = np.hstack([term.columns(frame, size) for term in terms]).reshape(
            len(rows), width, len(columns)
        )
        if not np.isfinite(matrix).all():
            matrix = self._mend(matrix, frame)
        return Block(Columns(matrix), Columns(columns), Ragged(index))  # type: ignore[arg-type]

    def _mend(self, matrix: np.ndarray, frame: Frame) -> np.ndarray:
        """A grid may reach values, such as negative weights, at which `log` has none: take the nearest."""
        finite = np.isfinite(matrix).all(axis=2)
        if not finite.any(axis=1).all():
            row = int(finite.any(axis=1).argmin()) * matrix.shape[1]
            where = ", ".join(f"{name} = {level_name(value[row])}" for name, value in frame.items())
            raise ModelError(
                f"`{self.name}` has a term that is not a finite number where {where}. Change the formula."
            )
        along = np.arange(matrix.shape[1])
        nearest = np.where(finite[:, None], np.abs(along[:, None] - along), along.size).argmin(axis=2)
        return np.take_along_axis(matrix, nearest[..., None], axis=1)


def stays(frame: Frame) -> np.ndarray:
    return frame["state"].codes == frame["to"].codes


def check_size(predictor: Predictor, rows: int, columns: int) -> None:
    if rows * columns > limits.DESIGN_ENTRIES:
        raise ModelError(
            f"A term of `{predictor.name}` needs {rows:,} distinct rows of {columns:,} columns, and the limit is "
            f"{limits.DESIGN_ENTRIES:,} entries. Round the covariate, or drop its interaction."
        )
