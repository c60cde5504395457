"""`scale` and `poly` learn their constants once, and keep them for every prediction and refit."""

import ast
import copy
from dataclasses import replace

import numpy as np

from jcrr.errors import ModelError
from jcrr.formulas import calls
from jcrr.formulas.bases.basis import whole_number
from jcrr.formulas.expressions import Expression
from jcrr.formulas.interpreter import constant
from jcrr.formulas.polynomials import Polynomials
from jcrr.formulas.source import Source
from jcrr.formulas.syntax import written

HIGHEST_DEGREE = 12
_FLAGS = {"True": True, "TRUE": True, "T": True, "False": False, "FALSE": False, "F": False}


def learn(expression: Expression, source: Source, *, is_term: bool = False) -> Expression:
    """Only a term, or a part of one, may have the several columns of `poly`."""
    if not any(calls.name(node) in ("scale", "poly") for node in ast.walk(expression.tree)):
        return expression
    tree = _Scaler(source).visit(copy.deepcopy(expression.tree))
    if not is_term or calls.name(tree) != "poly":
        return replace(expression, resolved=tree)
    arguments = calls.arguments(tree)
    degree = whole_number("degree", constant(arguments.get("degree", ast.Constant(1))), 1, HIGHEST_DEGREE)
    x, weights = _values(arguments["x"], source)
    if (count := len(np.unique(x))) <= degree:
        raise ModelError(
            f"`{expression.text}` needs over {degree} distinct values, and has {count}. Lower its degree."
        )
    is_raw = _option(arguments.get("raw", ast.Constant(False)))
    polynomials = Polynomials.raw(degree) if is_raw else Polynomials.orthogonal(x, weights, degree)
    return replace(expression, resolved=arguments["x"], polynomials=polynomials)


class _Scaler(ast.NodeTransformer):
    """Writes each `scale(x)` as `(x - centre) / spread`."""

    def __init__(self, source: Source) -> None:
        self.source = source

    def visit_Call(self, call: ast.Call) -> ast.expr:
        text = written(call)
        self.generic_visit(call)
        if calls.name(call) != "scale":
            return call
        arguments = calls.arguments(call)
        x, weights = _values(arguments["x"], self.source)
        if len(np.unique(x)) < 2:
            raise ModelError(f"`{text}` has fewer than 2 distinct values, so it has no effect. Leave it out.")
        centre, spread = (_option(arguments.get(key, ast.Constant(True))) for key in ("center", "scale"))
        if isinstance(centre, bool):
            centre = float(np.average(x, weights=weights)) if centre else 0.0
        if isinstance(spread, bool):
            spread = float(np.sqrt(weights @ (x - centre) ** 2 / (weights.sum() - 1))) if spread else 1.0
        if not spread > 0:
            raise ModelError(f"`{text}` must divide by a positive number.")
        centred = ast.BinOp(arguments["x"], ast.Sub(), ast.Constant(centre))
        return ast.BinOp(centred, ast.Div(), ast.Constant(spread))


def _option(node: ast.expr) -> bool | float:
    value = _FLAGS[text] if (text := written(node)) in _FLAGS else constant(node)
    if not isinstance(value, bool | float):
        raise ModelError(f"`{text}` must be True, False or a number.")
    return value


def _values(node: ast.expr, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """A value that is not finite is refused later, if the likelihood needs it."""
    expression = Expression(written(node), node)
    frame, weights = source.recorded(expression.variables)
    x = expression.numbers(frame, len(weights))
    used = np.isfinite(x) & (weights > 0)
    return x[used], weights[used]
