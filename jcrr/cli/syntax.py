"""The values of flags: numbers, lists, pairs and calls. They are split as text, and never evaluated."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from jcrr.errors import JcrrError


def refuse(flag: str, example: str, text: str) -> JcrrError:
    return JcrrError(f'{flag} cannot be "{text}". Write it as in {flag} "{example}".')


def split(text: str, mark: str = ",") -> list[str]:
    """At each mark that is outside brackets and quotes."""
    parts, depth, start = [], 0, 0
    for token in re.finditer(rf""""[^"]*"|'[^']*'|`[^`]*`|[()\[\]{{}}]|{re.escape(mark)}""", text):
        depth += (token[0] in ("(", "[", "{")) - (token[0] in (")", "]", "}"))
        if token[0] == mark and depth == 0:
            parts.append(text[start : token.start()])
            start = token.end()
    return [part.strip() for part in [*parts, text[start:]]]


def unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(r""""[^"]*"|'[^']*'""", text) else text


def items(given: str | Iterable[str] | None) -> list[str]:
    """Of a flag that may be repeated, or hold a list with commas, or both."""
    texts = [given] if isinstance(given, str) else given or []
    bare = (text[1:-1] if re.fullmatch(r"[\[(][^\[\]()]*[\])]", text) else text for text in texts)
    return [unquoted(item) for text in bare for item in split(text) if item]


def value(text: str) -> Any:
    """A whole number, another number, or else the text."""
    if re.fullmatch(r"\s*[-+]?\d{1,18}\s*", text):
        return int(text)
    return float(text) if re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", text) else text


def numbers(flag: str, text: str, example: str) -> list[float]:
    found = [value(item) for item in items(text)]
    if not found or any(isinstance(item, str) for item in found):
        raise refuse(flag, example, text)
    return found


def pairs(
    flag: str, texts: Iterable[str] | None, example: str, read: Callable[[str], Any] = str
) -> dict[str, Any]:
    """From NAME=VALUE."""
    found = {}
    for text in texts or ():
        name, *rest = split(text, "=")
        if not name or not any(rest):
            raise refuse(flag, example, text)
        if name in found:
            raise JcrrError(f"{flag} names `{name}` twice. Keep one.")
        found[name] = read("=".join(rest))
    return found


def call(flag: str, text: str, example: str) -> tuple[str, list[str], dict[str, str]]:
    """The name, the unnamed arguments and the named ones of `Name(a, b, c=d)`."""
    if not (whole := re.fullmatch(r"\s*(?:\w+\.)?(\w+)\s*\((.*)\)\s*", text, re.DOTALL)):
        raise refuse(flag, example, text)
    unnamed, named = [], {}
    for part in filter(None, split(whole[2])):
        if keyword := re.fullmatch(r"(\w+)\s*=(?!=)\s*(.*)", part, re.DOTALL):
            if keyword[1] in named:
                raise JcrrError(f'{flag} "{text}" has {keyword[1]} twice. Keep one.')
            named[keyword[1]] = unquoted(keyword[2])
        elif named:
            raise refuse(flag, example, text)
        else:
            unnamed.append(unquoted(part))
    return whole[1], unnamed, named
