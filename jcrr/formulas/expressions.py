"""The expressions inside formulas and `fix` conditions."""

import ast
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from jcrr.errors import ModelError
from jcrr.formulas import calls, interpreter
from jcrr.formulas.interpreter import as_numbers, constant, variables_in
from jcrr.formulas.polynomials import Polynomials
from jcrr.formulas.syntax import parse, variable_name, with_constants, written
from jcrr.formulas.values import Frame, Value, is_factor


@dataclass(frozen=True)
class Expression:
    text: str
    resolved: ast.expr | None = field(default=None, compare=False, repr=False)
    """Its tree, with numbers in place of `pi` and of what `scale` learnt. By default, that of the text."""
    polynomials: Polynomials | None = field(default=None, compare=False, repr=False)
    """Those that `poly` learnt. The tree is then that of their variable."""

    @classmethod
    def of(cls, node: ast.expr, shadowed: frozenset[str] = frozenset()) -> "Expression":
        """`shadowed` are the constants whose names the data have for columns."""
        variables_in(node)
        return cls(written(node), with_constants(node, shadowed))

    @cached_property
    def tree(self) -> ast.expr:
        return self.resolved or parse(self.text)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(variables_in(self.tree)))

    @cached_property
    def title(self) -> str:
        """What stands before a level in a name. Classes with labels need only their variable."""
        tree = parse(self.text) if self.text.startswith("bins(") else None
        if isinstance(tree, ast.Call) and "labels" in (arguments := calls.arguments(tree)):
            return written(arguments["x"])
        return self.text

    def jumps(self, name: str) -> set[float]:
        """The values at which `bins` or a comparison cuts a variable."""
        found: set[float] = set()
        for node in ast.walk(self.tree):
            sides: list[ast.expr] = []
            if isinstance(node, ast.Compare):
                sides = [node.left, *node.comparators]
            elif isinstance(node, ast.Call) and calls.name(node) == "bins":
                sides = [calls.arguments(node)[key] for key in ("x", "breaks")]
            if name in map(variable_name, sides):
                found.update(*(np.ravel(constant(side)).tolist() for side in sides if not variables_in(side)))
        return found

    def evaluate(self, frame: Frame, size: int) -> Value:
        """Numbers or a factor. A comparison is a factor with the levels False and True."""
        with np.errstate(all="ignore"):
            value = interpreter.evaluate(self.tree, frame)
        if is_factor(value):
            return value
        if isinstance(value, str | list):
            raise ModelError(f"`{self.text}` is not a variable. Write a name without quotes.")
        value = np.broadcast_to(value, (size,))
        return pd.Categorical.from_codes(value.astype(int), [False, True]) if value.dtype == bool else value

    def numbers(self, frame: Frame, size: int) -> np.ndarray:
        return as_numbers(self.evaluate(frame, size), self.tree)

    def holds(self, frame: Frame, size: int) -> np.ndarray:
        return self.numbers(frame, size) != 0

    @property
    def column_names(self) -> list[str]:
        if self.polynomials is None:
            return [self.text]
        return [f"{self.text}.{power + 1}" for power in range(len(self.polynomials.shifts))]

    def columns(self, frame: Frame, size: int) -> np.ndarray:
        x = self.numbers(frame, size)
        return x[:, None] if self.polynomials is None else self.polynomials.columns(x)
