"""A formula's text becomes a list of terms. formulaic expands the operators and evaluates nothing."""

import ast
import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import formulaic
from formulaic.errors import FormulaicError

from jcrr import limits
from jcrr.errors import ModelError
from jcrr.formulas import calls, interpreter, syntax
from jcrr.formulas.expressions import Expression
from jcrr.formulas.syntax import NAME


@dataclass(frozen=True)
class SmoothCall:
    """A call of `s` or `te`, as it was written."""

    function: str
    arguments: tuple[Expression, ...]
    by: Expression | None
    options: dict[str, Any]

    @property
    def variables(self) -> tuple[str, ...]:
        parts = (*self.arguments, *([self.by] if self.by else []))
        return tuple(dict.fromkeys(name for part in parts for name in part.variables))


@dataclass(frozen=True)
class Formula:
    products: tuple[tuple[Expression, ...], ...]
    """The parametric terms. The intercept is the empty product."""
    smooths: tuple[SmoothCall, ...]
    offsets: tuple[Expression, ...] = ()

    def jumps(self, name: str) -> set[float]:
        parts = [
            *(part for product in self.products for part in product),
            *(call.by for call in self.smooths),
            *self.offsets,
        ]
        return {cut for part in parts if part for cut in part.jumps(name)}

    @property
    def variables(self) -> tuple[str, ...]:
        parts: list[Any] = [*(part for product in self.products for part in product), *self.smooths]
        return tuple(dict.fromkeys(name for part in [*parts, *self.offsets] for name in part.variables))


@lru_cache(maxsize=256)
def parse(text: str, shadowed: frozenset[str] = frozenset()) -> Formula:
    """`shadowed` are the constants, such as `pi`, whose names the data have for columns."""
    if len(text) > limits.FORMULA_LENGTH:
        raise ModelError(f"The formula has over {limits.FORMULA_LENGTH} characters. Shorten it.")
    body = syntax.outside_quotes(syntax.hide_backticks(text), _rewrite_random).strip()
    body = re.sub(r"\b(splines|mgcv|stats)::", "", body)
    body, lifted = _name_calls(body.removeprefix("~"))
    products, smooths, offsets = [], [], []
    for term in _expand(body, text):
        names = [factor.expr for factor in term.factors if factor.expr != "1"]
        nodes = [syntax.parse(lifted.get(name, f"`{syntax.show_backticks(name, '')}`")) for name in names]
        if "offset" in map(calls.name, nodes):
            offsets.append(_offset(nodes, text, shadowed))
        elif not any(map(_is_smooth, nodes)):
            products.append(tuple(_expression_of_term(node, shadowed) for node in nodes))
        elif len(nodes) == 1:
            smooths.append(_smooth(nodes[0], shadowed))
        else:
            raise ModelError(f"`{text}` multiplies a smooth by a term. Use `by`, as in `s(mass, by=sex)`.")
    if not products and not smooths and not offsets:
        raise ModelError(f"`{text}` has no terms. Write `~ 1` for a constant.")
    return Formula(tuple(products), tuple(smooths), tuple(offsets))


def _rewrite_random(text: str) -> str:
    """`(1 | a:b)` is `s(a, b, bs="re")`, and `(0 + x | a)` is its random slope."""

    def call(match: re.Match[str]) -> str:
        slope = f", by={match[1]}" if match[1] else ""
        factors = re.sub(r":(?![^()]*\))", ", ", match[2])  # inside a call, a colon is a range
        return f's({factors}, bs="re"{slope})'

    return re.sub(rf"(?<![\w.])\(\s*(?:1|0\s*\+\s*({NAME}))\s*\|((?:[^()]|\([^()]*\))+)\)", call, text)


def _name_calls(body: str) -> tuple[str, dict[str, str]]:
    """Replace each call by a plain name, so that formulaic sees only names and operators."""
    names: dict[str, str] = {}
    masked = re.sub(r""""[^"]*"|'[^']*'""", lambda match: "_" * len(match[0]), body)
    out, at = "", 0
    while match := re.compile(rf"{NAME}\s*\(").search(masked, at):
        depth, end = 1, match.end()
        while depth and end < len(masked):
            depth = depth + (masked[end] == "(") - (masked[end] == ")")
            end = end + 1
        call = syntax.written(syntax.parse(body[match.start() : end]))
        name = names.setdefault(call, f"_call{len(names)}_")
        out, at = out + body[at : match.start()] + name, end
    return out + body[at:], {name: call for call, name in names.items()}


def _expand(body: str, text: str) -> Any:
    if odd := re.search(r"[^\w\s.+\-*/:^()]", body):
        hint = {
            "~": "Write nothing before the `~`.",
            "|": "Random effects are written `(1 | time)` or `(0 + mass | time)`.",
        }.get(odd[0], "Put a calculation or a comparison inside I(), and an odd name in backticks.")
        raise ModelError(f"`{text}` has a `{odd[0]}` where a term should be. {hint}")
    if re.search(r"\w\s*(\^|\*\*)", body):
        raise ModelError(f"`{text}` has a power outside I(), which does not square. Write it as `I(x^2)`.")
    if re.search(r"(?<![\w.])\.(?![\w.])", body):
        raise ModelError(f"`{text}` has a dot as a term. Write `~ 1` for a constant, or name the variables.")
    if re.search(r"(?<![\w.])(?![01](?![\w.]))[\d.]", re.sub(r"(\^|\*\*)\s*\d+", "", body)):
        raise ModelError(f"`{text}` has a number as a term. Put a calculation inside I(), or pass a number.")
    if _most_terms(body) > limits.FORMULA_TERMS:
        raise ModelError(
            f"`{text}` could expand to over {limits.FORMULA_TERMS} terms. Use fewer interactions."
        )
    try:
        return list(formulaic.Formula(body, _ordering="none"))  # type: ignore[call-overload]
    except (FormulaicError, RecursionError):
        raise ModelError(f"`{text}` cannot be read as a formula. Join terms with +, : or *.") from None


def _most_terms(body: str) -> float:
    """A bound on the work of expanding a formula, found without expanding it."""

    def count(node: ast.expr) -> float:
        if isinstance(node, ast.UnaryOp):
            return count(node.operand)
        if not isinstance(node, ast.BinOp):
            return 1.0
        left, right = count(node.left), count(node.right)
        if isinstance(node.op, ast.Pow):
            power = float(getattr(node.right, "value", 1))
            return math.exp(min(power * math.log(max(left, 2)), 50.0))
        if isinstance(node.op, ast.Add | ast.Sub):
            return left + right
        return left * right + (0 if isinstance(node.op, ast.MatMult) else left + right)

    try:
        skeleton = re.sub(NAME, "x", body).replace(":", "@").replace("^", "**")
        return count(ast.parse(skeleton.strip(), mode="eval").body)
    except (RecursionError, MemoryError, OverflowError, TypeError):
        return math.inf
    except SyntaxError:
        raise ModelError(
            "The formula cannot be read. Check its brackets, and join terms with +, : or *."
        ) from None


def _is_smooth(node: ast.expr) -> bool:
    return calls.name(node) in ("s", "te")


def _offset(nodes: list[Any], text: str, shadowed: frozenset[str]) -> Expression:
    if len(nodes) > 1 or len(nodes[0].args) != 1 or nodes[0].keywords:
        raise ModelError(
            f"In `{text}`, `offset` must be a term of its own with one value: `offset(log(effort))`."
        )
    return Expression.of(nodes[0].args[0], shadowed)


def _expression_of_term(node: ast.expr, shadowed: frozenset[str]) -> Expression:
    """A plain name loses the backticks that `parse` gave it."""
    expression = Expression.of(node, shadowed)
    bare = expression.text.strip("`")
    try:
        plain = re.fullmatch(NAME, bare) and Expression(bare).variables == (bare,)
        plain = plain and syntax.written(syntax.parse(bare)) == bare
    except ModelError:
        plain = False
    return Expression(bare) if plain else expression


def _smooth(node: Any, shadowed: frozenset[str]) -> SmoothCall:
    named = {keyword.arg: keyword.value for keyword in node.keywords}
    by = Expression.of(named.pop("by"), shadowed) if "by" in named else None
    options = {
        syntax.show_backticks(str(name), ""): interpreter.constant(value) for name, value in named.items()
    }
    arguments = tuple(Expression.of(argument, shadowed) for argument in node.args)
    if not arguments or not all(argument.variables for argument in arguments):
        raise ModelError(f"`{syntax.written(node)}` needs variables, then named options: `s(mass, k=10)`.")
    return SmoothCall(calls.name(node), arguments, by, options)
