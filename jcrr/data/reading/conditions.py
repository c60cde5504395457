"""`where`: the rows of a table that meet a condition. The text is parsed, and never evaluated."""

import ast
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jcrr import limits
from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.data.reading.dates import is_date, parse_dates
from jcrr.data.tables.column import Column
from jcrr.data.tables.table import Table, spelled
from jcrr.display import counted, quoted
from jcrr.errors import DataError

_ORDERS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_FROM_R = {"&&": " and ", "&": " and ", "||": " or ", "|": " or ", "%in%": " in ", "!": " not "}
_TOKEN = re.compile(r""""[^"]*"|'[^']*'|`[^`]*`|&&?|\|\|?|%in%|!(?!=)""")


def rows_where(table: Table, options: Options, notes: Notes) -> Table:
    if options.where is None:
        return table
    kept = _Condition(options.where, spelled(table, options), options).holds()
    if not kept.any():
        raise DataError(f"No row has {quoted(options.where)}. Change `where`.")
    notes.add(f"{counted(int((~kept).sum()), 'row')} left out for not having {quoted(options.where)}.")
    return table.take(kept)


@dataclass
class _Condition:
    text: str
    table: Table
    options: Options

    def holds(self) -> np.ndarray:
        def translated(token: re.Match[str]) -> str:
            return f"column({token[0][1:-1]!r})" if token[0][0] == "`" else _FROM_R.get(token[0], token[0])

        if len(self.text) > limits.FORMULA_LENGTH:
            raise DataError(f"`where` is longer than {limits.FORMULA_LENGTH:,} characters. Shorten it.")
        try:
            return self._rows(ast.parse(_TOKEN.sub(translated, self.text).strip(), mode="eval").body)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self._unreadable() from None

    def _unreadable(self) -> DataError:
        return DataError(
            f"`where` cannot be {quoted(self.text)}. Compare columns with numbers or quoted text, as in "
            "\"period > 0 and species in ['DM', 'DO']\"."
        )

    def _rows(self, node: ast.expr) -> np.ndarray:
        match node:
            case ast.BoolOp(op=op, values=parts):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return join.reduce([self._rows(part) for part in parts])
            case ast.UnaryOp(op=ast.Not(), operand=part):
                return ~self._rows(part)
            case ast.Compare(left=left, ops=ops, comparators=others):
                return np.logical_and.reduce(list(map(self._compared, [left, *others], ops, others)))
        raise self._unreadable()

    def _column(self, node: ast.expr) -> Column | None:
        match node:
            case ast.Name() | ast.Attribute():
                return self.table.column(ast.unparse(node), "where")
            case ast.Call(func=ast.Name(id="column"), args=[ast.Constant(value=str(name))]):
                return self.table.column(name, "where")
        return None

    def _compared(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> np.ndarray:
        column, order = self._column(left), _ORDERS.get(type(op))
        swapped = column is None
        if column is None:
            column, right = self._column(right), left
        if column is None or isinstance(op, ast.Is | ast.IsNot):
            raise self._unreadable()
        if isinstance(right, ast.Call) and ast.unparse(right.func) == "c":
            right = ast.List(right.args)
        stated = ast.literal_eval(right)
        if order is None:
            values = stated if isinstance(stated, list | tuple | set) else [stated]
            found = np.logical_or.reduce([self._equal(column, value) for value in values])
            if not np.ndim(found):
                raise self._unreadable()
            return (~found if isinstance(op, ast.NotEq | ast.NotIn) else found)[column.codes]
        cells, bound = self._scale(column, stated)
        return (order(bound, cells) if swapped else order(cells, bound))[column.codes]

    def _equal(self, column: Column, value: Any) -> np.ndarray:
        if not isinstance(value, str) or is_date(value):
            return np.equal(*self._scale(column, value))
        if value.lower() in ("", "na"):
            return column.absent | column.matches(value.__eq__)
        return column.matches(value.__eq__)

    def _scale(self, column: Column, value: Any) -> tuple[np.ndarray, float]:
        """The distinct cells and the value, as numbers or as days. A missing cell is NaN."""
        if isinstance(value, int | float):
            column.refuse(column.parsed[1], f", but `where` compares it with the number {value}.")
            return column.parsed[0], value
        if not isinstance(value, str) or not is_date(value):
            raise self._unreadable()
        present = np.flatnonzero(~column.absent)
        texts = [value, *(column.texts[i] for i in present)]
        place = f"In `where` or column {quoted(column.name)}"
        bound, *days = (
            day.toordinal() for day in parse_dates(texts, self.options.day_first, lambda _: place)
        )
        cells = np.full(len(column.values), np.nan)
        cells[present] = days
        return cells, bound
