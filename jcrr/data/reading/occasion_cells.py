"""The cells of a table with a column for each occasion."""

import numpy as np

from jcrr.data.fields import check_states
from jcrr.data.reading.codes import Codes
from jcrr.data.reading.source import Source
from jcrr.data.tables.column import NUMBER, Column, number_text
from jcrr.data.tables.table import check_size
from jcrr.display import counted

_WORDS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_BLANK = ""


def symbols_of(column: Column) -> list[str]:
    """Each distinct cell as a code: 1.0 and TRUE are 1, and any missing value but a dot is blank."""
    symbols = []
    for text, absent in zip(column.texts, column.absent, strict=True):
        if NUMBER.fullmatch(text) and (len(text) == 1 or not text.isdigit()):
            text = number_text(float(text.replace(",", ".")))
        text = _WORDS.get(text.lower(), text)
        symbols.append(_BLANK if (absent and text != ".") or text == "-" else text)
    return symbols


def holds_codes(column: Column) -> bool:
    return len(column.values) < 70 and all(len(symbol) <= 1 for symbol in symbols_of(column))


def join_cells(columns: list[Column], source: Source) -> Codes:
    """A column for each occasion as codes."""
    check_size(len(columns[0].codes), len(columns))
    stated = source.options.codes
    written = [
        [text if text in stated else symbol for text, symbol in zip(c.texts, symbols_of(c), strict=True)]
        for c in columns
    ]
    for column, own in zip(columns, written, strict=True):
        if source.options.coding != "states":
            column.refuse(
                [s not in stated and (len(s) > 1 or not (s.isalnum() or s in ".")) for s in own],
                ', which is no code: use 0 and 1. For states with longer names, give coding="states".',
            )
    symbols = sorted({symbol for own in written for symbol in own})
    check_states([symbol for symbol in symbols if symbol not in ("0", ".", _BLANK)])
    cells = np.empty((len(columns[0].codes), len(columns)), dtype=np.uint8, order="F")
    for position, (column, own) in enumerate(zip(columns, written, strict=True)):
        cells[:, position] = np.array([symbols.index(symbol) for symbol in own], dtype=np.uint8)[column.codes]
    if source.options.coding != "states" and not stated:
        for pair in ({"Y": "1", "N": "0"}, {"T": "1", "F": "0"}, {"X": "1", "0": "0"}):
            if {symbol.upper() for symbol in symbols} - {".", _BLANK} <= set(pair):
                symbols = [pair.get(symbol.upper(), symbol) for symbol in symbols]
    codes = Codes(np.ascontiguousarray(cells), symbols, columns[0].places)
    return _without_blanks(codes, source) if _BLANK in symbols and _BLANK not in stated else codes


def _without_blanks(codes: Codes, source: Source) -> Codes:
    symbols, notes = list(codes.symbols), source.notes
    unseen = ["0", *source.options.symbols_for("unseen")]
    if not (zeros := [symbol for symbol in unseen if symbol in symbols]):
        notes.add("No occasion holds a 0, so empty cells were taken as not seen.")
        return Codes(codes.cells, [symbol or "0" for symbol in symbols], codes.places)
    blank = codes.among(_BLANK)
    marked = np.logical_or.accumulate(~codes.among(*zeros, ".", _BLANK), axis=1)
    whole_column = blank.all(axis=0)
    if (doubtful := blank & marked & ~whole_column).any():
        notes.doubt(
            f"{codes.places[doubtful.any(axis=1).argmax()]} has an occasion with a missing value. "
            f"{counted(int(doubtful.sum()), 'such cell')} taken as not sampled, which is not the same as "
            "not seen. Write 0 for not seen, or a dot for not sampled."
        )
    # Before an animal is marked, the two come to the same.
    cells = np.where(blank & ~marked & ~whole_column, np.uint8(symbols.index(zeros[0])), codes.cells)
    return Codes(cells, [symbol or "." for symbol in symbols], codes.places)
