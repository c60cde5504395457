"""How numbers, names and results are put into words, wherever they are shown."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from html import escape
from typing import Any

NOT_CONVERGED = "not converged"
CRITERIA = {"aic": "AIC", "aicc": "AICc", "qaic": "QAIC", "qaicc": "QAICc"}


class Summarised(ABC):
    """A result that prints as its summary, in a terminal and in a notebook."""

    def __init_subclass__(cls) -> None:
        """Every summary quotes the user's labels, so each is made printable here and none can forget to."""
        for name in {"summary", "__repr__"} & vars(cls).keys():
            setattr(cls, name, _made_printable(vars(cls)[name]))

    @abstractmethod
    def summary(self) -> str: ...

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


def _made_printable(method: Callable[..., str]) -> Callable[..., str]:
    @wraps(method)
    def text(*arguments: Any, **options: Any) -> str:
        return printable(method(*arguments, **options))

    return text


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def quoted(text: object) -> str:
    """A user's text, short and printable enough for a message."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text)[:81])
    return f"`{shown}`" if len(shown) <= 80 else f"`{shown[:77]}...`"


def listed(items: Iterable[object], most: int = 8) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts if len(texts) <= most else [*texts[: most - 2], "...", texts[-1]])


def printable(text: str) -> str:
    """Users' names must not carry control codes to a terminal."""
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)


def figure(value: float) -> str:
    if 0.99 < value < 0.9999995:  # daily survival differs from 1 only in its later digits
        return f"{value:.6f}"
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e5 else f"{value:.3g}"


def chance(p: float) -> str:
    return "<0.0001" if p < 1e-4 else f"{p:.4f}"


def failures_in_words(failures: Sequence[str]) -> str:
    """A sentence on the replicates that failed, or none."""
    if not (reasons := [failure for failure in failures if failure]):
        return ""
    commonest = max(dict.fromkeys(reasons), key=reasons.count)
    return f"{len(reasons)} of {len(failures)} replicates failed and are left out. Main cause: {commonest}"
