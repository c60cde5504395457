"""The text of an expression becomes a syntax tree, and back. R's operators and backticks are allowed."""

import ast
import copy
import keyword
import math
import re
import unicodedata
from collections.abc import Callable

from jcrr import limits
from jcrr.errors import ModelError

_QUOTED = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)""")
NAME = r"[^\W\d][\w.]*"
CONSTANTS = {"pi": math.pi, "TRUE": True, "FALSE": False}
RANGE = "_range_"
"""The function that stands for R's `a:b` in a tree."""
_WORDS = ("and", "or", "not", "in", "None", "True", "False")
# R's `%%` and `%/%` become `% ~` and `// ~`, whose `~` marks them for `_ModuloPrecedence`.
_FROM_R = (
    ("&+", " and "),
    (r"\|+", " or "),
    ("!(?!=)", " not "),
    ("%in%", " in "),
    ("%/%", "// ~"),
    ("%%", "% ~"),
    (r"\^", "**"),
    (r"\bas\.factor\b", "factor"),
    (r"(?<![\w.])(-?\d+)\s*:\s*(-?\d+)(?![\w.])", rf"{RANGE}(\1, \2)"),
)


def outside_quotes(text: str, rewrite: Callable[[str], str]) -> str:
    parts = _QUOTED.split(text)
    return "".join(part if at % 2 else rewrite(part) for at, part in enumerate(parts))


def hide_backticks(text: str) -> str:
    """Turn each `odd name` into an identifier, which `show_backticks` turns back."""
    return _QUOTED.sub(lambda m: f"_q{m[0][1:-1].encode().hex()}_" if m[0][0] == "`" else m[0], text)


def show_backticks(text: str, quote: str = "`") -> str:
    def name(match: re.Match[str]) -> str:
        return quote + bytes.fromhex(match[1]).decode(errors="replace") + quote

    return re.sub(r"\b_q((?:[0-9a-f]{2})+)_\b", name, text)


def parse(text: str) -> ast.expr:
    """The syntax tree of an expression. R's operators mean what they do in R."""
    if len(text) > limits.FORMULA_LENGTH:
        raise ModelError(f"An expression has over {limits.FORMULA_LENGTH} characters. Shorten it.")

    def from_r(part: str) -> str:
        for pattern, word in _FROM_R:
            part = re.sub(pattern, word, part)
        return re.sub(rf"(?<![\w.])({NAME})(\s*=(?!=))?", _readable_name, part)

    try:
        tree = ast.parse(outside_quotes(hide_backticks(text), from_r).strip(), mode="eval").body
        return _ModuloPrecedence().visit(tree) if "%" in text else tree
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "Compare with `==`." if re.search("[^=!<>]=[^=]", text) else "Check its brackets and commas."
        if ":" in text:
            hint += " A range is two whole numbers, as in `2002:2004`."
        raise ModelError(f"`{show_backticks(text)}` cannot be read. {hint}") from None


def _readable_name(match: re.Match[str]) -> str:
    """Python would refuse the names `class` and `m²`, and change the first letter of `µg`."""
    name, assignment = match[1], match[2] or ""
    is_plain = name in _WORDS or (
        unicodedata.normalize("NFKC", name) == name
        and all(part.isidentifier() and not keyword.iskeyword(part) for part in name.split("."))
        and not (assignment and "." in name)
    )
    return (name if is_plain else hide_backticks(f"`{name}`")) + assignment


class _ModuloPrecedence(ast.NodeTransformer):
    """In R, `a * b %% c` is `a * (b %% c)`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        right = node.right
        if not (isinstance(right, ast.UnaryOp) and isinstance(right.op, ast.Invert)):
            return node
        if not isinstance(node.op, ast.Mod | ast.FloorDiv):
            return node
        node.right, left = right.operand, node.left
        is_product = isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult | ast.Div)
        if isinstance(left, ast.BinOp) and is_product and left.col_offset == node.col_offset:  # no brackets
            left.right = ast.BinOp(left.right, node.op, node.right)
            return left
        return node


def with_constants(node: ast.expr, shadowed: frozenset[str] = frozenset()) -> ast.expr:
    """A copy with numbers in place of the constants' names, except for those that are `shadowed`."""

    class Replacer(ast.NodeTransformer):
        def visit_Name(self, name: ast.Name) -> ast.expr:
            return ast.Constant(CONSTANTS[name.id]) if name.id in CONSTANTS.keys() - shadowed else name

        def visit_Attribute(self, name: ast.Attribute) -> ast.expr:
            return name

    return Replacer().visit(copy.deepcopy(node))


def written(node: ast.AST) -> str:
    try:
        text = ast.unparse(node)
    except RecursionError:
        raise ModelError("An expression is nested too deeply. Simplify it.") from None
    return show_backticks(re.sub(rf"\b{RANGE}\((-?\d+), (-?\d+)\)", r"\1:\2", text))


def variable_name(node: ast.expr) -> str | None:
    """A name, which may have dots in it as R's names do."""
    if isinstance(node, ast.Attribute) and (stem := variable_name(node.value)):
        return f"{stem}.{node.attr}"
    return show_backticks(node.id, "") if isinstance(node, ast.Name) else None
