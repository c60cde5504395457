"""The text of an expression becomes a syntax tree, and back. R's operators and backticks are allowed."""

import ast
import re
from collections.abc import Callable

from jcrr import limits
from jcrr.errors import ModelError

_QUOTED = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)""")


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
    """The syntax tree of an expression. R's `^`, `&`, `|`, `!` and `%in%` mean what they do in R."""
    if len(text) > limits.FORMULA_LENGTH:
        raise ModelError(f"An expression has over {limits.FORMULA_LENGTH} characters. Shorten it.")

    def from_r(part: str) -> str:
        for pattern, word in (("&+", " and "), (r"\|+", " or "), ("!(?!=)", " not "), ("%in%", " in ")):
            part = re.sub(pattern, word, part)
        return re.sub(r"\bas\.factor\b", "factor", part).replace("^", "**")

    try:
        return ast.parse(outside_quotes(hide_backticks(text), from_r).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "Compare with `==`." if re.search("[^=!<>]=[^=]", text) else "Check its brackets and commas."
        raise ModelError(f"`{show_backticks(text)}` cannot be read. {hint}") from None


def written(node: ast.AST) -> str:
    return show_backticks(ast.unparse(node))


def dotted(node: ast.expr) -> str | None:
    """A name, which may have dots in it as R's names do."""
    if isinstance(node, ast.Attribute) and (stem := dotted(node.value)):
        return f"{stem}.{node.attr}"
    return show_backticks(node.id, "") if isinstance(node, ast.Name) else None
