"""Text and tables that fit a terminal of 80 columns. What is too long goes on a further line."""

import textwrap
from collections.abc import Iterable, Sequence

import pandas as pd

WIDTH = 80


def wrapped(lines: Iterable[str]) -> str:
    return "\n".join(part for text in lines for line in text.split("\n") for part in _folded(line))


def _folded(line: str) -> list[str]:
    if len(line) <= WIDTH:
        return [line]
    indent = line[: len(line) - len(line.lstrip())]
    return textwrap.wrap(
        line, WIDTH, subsequent_indent=indent + "  ", break_long_words=False, break_on_hyphens=False
    )


def table_lines(texts: pd.DataFrame, *, keys: int = 0, indent: str = "") -> list[str]:
    """A table of strings, whose rows are named by the index and by the first `keys` columns.

    If it is too wide, the notes go under their rows, and a name that leaves no room goes above its row.
    """
    labels = [str(label) for label in texts.index]
    lines = _aligned(labels, texts, indent)
    if max(map(len, lines)) <= WIDTH and len(lines) == len(texts) + 1:
        return lines
    if keys:
        rows = texts.iloc[:, :keys].itertuples(index=False, name=None)
        labels = [", ".join(f"{key}={value}" for key, value in zip(texts, row, strict=False)) for row in rows]
        texts = texts.iloc[:, keys:]
    return _aligned(labels, texts, indent, notes_below=True)


def _aligned(
    labels: Sequence[str], texts: pd.DataFrame, indent: str, *, notes_below: bool = False
) -> list[str]:
    notes = [""] * len(texts)
    if notes_below and "note" in texts:
        notes, texts = list(texts["note"]), texts.drop(columns="note")
    columns = [[str(name), *column] for name, column in texts.items()]
    widths = [max(map(len, column)) + 2 for column in columns]
    padded = [[cell.rjust(width) for cell in column] for column, width in zip(columns, widths, strict=True)]
    header, *rows = ("".join(cells) for cells in zip(*padded, strict=True))
    room = max(min(max(map(len, labels), default=0), WIDTH - len(indent) - len(header)), 0)
    lines = [" " * room + header]
    for label, row, note in zip(labels, rows, notes, strict=True):
        lines += [label.ljust(room) + row] if len(label) <= room else [label, " " * room + row]
        lines += [f"  ({note})"] * bool(note)
    return [(indent + line).rstrip() for line in lines]
