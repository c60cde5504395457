"""Histories as they are written, a symbol to a cell, before their coding is known."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from jcrr.data.fields import check_states
from jcrr.data.reading.source import Source
from jcrr.data.tables.column import KEEP_AS_TEXT, ROUNDED, Column, Places, in_order
from jcrr.data.tables.table import check_size
from jcrr.display import quoted
from jcrr.errors import DataError

FATES = ("dead", "removed", "unknown")  # the meanings in `codes` that are no state
_CHARACTERS = [chr(code) for code in range(256)]


@dataclass(frozen=True, eq=False)
class Codes:
    """Histories as written."""

    cells: np.ndarray
    """uint8 [row, position]: a position in `symbols`."""
    symbols: Sequence[str]
    places: Places
    written: Sequence[str] = ()
    """The file's own symbols, where `codes` has given them other meanings."""
    joint: str = ""
    """What parts the symbols in the file."""

    def among(self, *symbols: str) -> np.ndarray:
        return np.array([symbol in symbols for symbol in self.symbols])[self.cells]

    def marks(self) -> list[str]:
        """The symbols in use for encounters."""
        used = np.zeros(len(self.symbols), dtype=bool)
        used[self.cells] = True
        return in_order(list({self.symbols[i] for i in np.flatnonzero(used).tolist()} - {"0", ".", *FATES}))

    def meaning(self, meanings: Mapping[str, str]) -> "Codes":
        """With each symbol replaced by its stated meaning."""
        symbols = [meanings.get(symbol, symbol) for symbol in self.symbols]
        symbols = ["0" if symbol == "unseen" else symbol for symbol in symbols]
        return replace(self, symbols=symbols, written=self.written or self.symbols)

    def as_written(self) -> "Codes":
        return replace(self, symbols=self.written or self.symbols)

    def part(self, start: int) -> "Codes":
        return replace(self, cells=self.cells[:, start::2])

    def name(self, faulty: np.ndarray) -> str:
        """The first marked row, for a message."""
        row = (faulty.any(axis=1) if faulty.ndim == 2 else faulty).argmax()
        symbols = [(self.written or self.symbols)[cell] for cell in self.cells[row]]
        joint = self.joint or (" " if max(map(len, symbols)) > 1 else "")
        return f"{self.places[row]}: the history {quoted(joint.join(symbols))}"

    def refuse(self, faulty: np.ndarray, reason: str) -> None:
        if faulty.any():
            raise DataError(f"{self.name(faulty)} {reason}")


def split_strings(column: Column, source: Source) -> Codes:
    """A column of history strings, a character to a cell."""
    texts, notes = column.texts, source.notes
    if not source.record and all(re.fullmatch(r"[1-9]\d*\.0", text) for text in texts):
        notes.doubt(
            "Every history ends in `.0`, as numbers do, and that was left out. If it is two occasions, write "
            "the histories with commas between their codes."
        )
        texts = [text.removesuffix(".0") for text in texts]
    if 2 * sum("," in text and not ROUNDED.fullmatch(text) for text in texts) > len(texts):
        return _split_at_commas(column)
    if not "".join(texts).replace(".", "").isalnum():
        column.refuse(
            column.matches(ROUNDED.fullmatch),
            f": a spreadsheet has turned the history into a number and lost digits. {KEEP_AS_TEXT}",
        )
        # People shield histories from spreadsheets with an apostrophe, quotes or ="...".
        texts = [text.lstrip("=").strip("'\"").replace(" ", "") for text in texts]
    lengths = np.array([len(text) for text in texts])
    if lengths.min() != lengths.max():
        _refuse_ragged(column, texts, lengths)
    joined = "".join(texts)
    if not (joined.isascii() and joined.replace(".", "0").isalnum()):
        column.refuse(
            [not re.fullmatch(r"[0-9A-Za-z.]+", text) for text in texts],
            ", which is no history: those are made of digits, letters and dots.",
        )
    if not column.is_text:
        notes.doubt(f"The histories are numbers, so zeros that led them all would be lost. {KEEP_AS_TEXT}")
    check_size(len(column.codes), int(lengths[0]))
    distinct = np.frombuffer(joined.encode(), dtype=np.uint8).reshape(len(texts), -1)
    return Codes(distinct[column.codes], _CHARACTERS, column.places)


def _split_at_commas(column: Column) -> Codes:
    """As the R package marked writes them, so that a state may have a longer name."""
    column.refuse(column.absent, ", where a history is needed. Complete the row or delete it.")
    column.refuse(
        column.matches(re.compile(r"\d{1,3}(,[01]{3})+").fullmatch),
        f": a spreadsheet has turned the history into a number. {KEEP_AS_TEXT}",
    )
    parts = [[symbol.strip() for symbol in text.strip("'\"").split(",")] for text in column.texts]
    lengths = np.array([len(symbols) for symbols in parts])
    usual = int(np.bincount(lengths[column.codes]).argmax())
    column.refuse(
        [len(symbols) != usual or not all(symbols) for symbols in parts],
        f", but most histories have {usual} codes between their commas. Give one for each occasion.",
    )
    check_size(len(column.codes), usual)
    cells, symbols = pd.factorize(np.array(parts, dtype=object).ravel())
    check_states([symbol for symbol in symbols if symbol not in ("0", ".")])
    distinct = cells.astype(np.uint8).reshape(len(parts), usual)
    return Codes(distinct[column.codes], symbols.tolist(), column.places, joint=",")


def _refuse_ragged(column: Column, texts: list[str], lengths: np.ndarray) -> None:
    column.refuse(column.absent, ", where a history is needed. Complete the row or delete it.")
    usual = Counter(lengths[column.codes].tolist()).most_common(1)[0][0]
    ragged = f", of length {{}} where most histories have {usual}"
    fault = ragged.format(lengths[column.codes][(lengths != usual)[column.codes].argmax()])
    if all(text.isdigit() and (text[0] != "0" or text == "0") for text in texts):
        column.refuse(
            lengths < lengths.max(),
            f", shorter than the longest history ({lengths.max()} occasions), and none starts with 0: a "
            f"spreadsheet seems to have removed the leading zeros. {KEEP_AS_TEXT} If it has not, give "
            "every history the same length.",
        )
    column.refuse(lengths != usual, f"{fault}. Every history needs a character for each occasion.")
