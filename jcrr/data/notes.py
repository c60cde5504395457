"""What a reader decided, kept for the summary."""

from collections.abc import Iterable
from dataclasses import dataclass, field


@dataclass
class Notes:
    """Sentences for the summary. The doubts among them become warnings once the reading has succeeded."""

    sentences: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add(self, sentence: str) -> None:
        if sentence not in self.sentences:
            self.sentences.append(sentence)

    def doubt(self, sentence: str) -> None:
        self.add(sentence)
        if sentence not in self.doubts:
            self.doubts.append(sentence)


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def quoted(text: object) -> str:
    """A user's text, short and printable enough for a message."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text)[:81])
    return f"`{shown}`" if len(shown) <= 80 else f"`{shown[:77]}...`"


def listed(items: Iterable[object], most: int = 8) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts if len(texts) <= most else [*texts[: most - 2], "...", texts[-1]])
