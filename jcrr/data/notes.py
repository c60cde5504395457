"""What a reader decided, kept for the summary."""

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

    def adopt(self, other: "Notes", opening: str = "") -> None:
        for sentence in other.sentences:
            (self.doubt if sentence in other.doubts else self.add)(opening + sentence)
