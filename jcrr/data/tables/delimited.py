"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.data.tables.column import NUMBER
from jcrr.data.tables.header import Row, find_table
from jcrr.data.tables.table import HISTORY_NAMES, TIME_NAMES, Table, key, names_a_tag
from jcrr.errors import DataError

# A comma comes last because it is also a decimal mark.
_SEPARATORS = "\t;|,"


def read_delimited(text: str, options: Options, notes: Notes) -> Table:
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _separator(text)
    rows = _with_header_split(_rows(text, separator), options)
    return find_table(rows, options, notes, spaced=separator == " ")


def _with_header_split(rows: Iterator[Row], options: Options) -> Iterator[Row]:
    """A header that was typed with another separator than its rows would pass for a title."""
    top = list(islice((row for row in rows if "".join(row[1]).strip()), 50))
    width = max((len(cells) for _, cells in top), default=0)
    known = HISTORY_NAMES | TIME_NAMES | {key(name) for name in options.columns}
    first = next((i for i, (_, cells) in enumerate(top) if len(cells) == width), 0)
    if first and any(NUMBER.fullmatch(cell.strip()) for cell in top[first][1]):
        number, cells = top[first - 1]
        names = re.split(r"[\s;,|]+", " ".join(cells).strip())
        named = any(key(name) in known or names_a_tag(name) for name in names)
        headed = any(key(cell) in known or names_a_tag(cell) for cell in top[first][1])
        if len(names) == width and named and not headed:
            top[first - 1] = number, [name.strip('"') for name in names]
    return chain(top, rows)


def _lines(text: str) -> Iterator[str]:
    """In blocks, since StringIO holds four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 1_000_000) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _rows(text: str, separator: str, *, strict: bool = True) -> Iterator[Row]:
    lines = _lines(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if strict and reader.line_num > number:
                _check_quotes(row, separator, number)
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        if strict:
            raise DataError(
                f"Line {number} opens a quote that is never closed, or is far too long."
            ) from None


def _check_quotes(row: list[str], separator: str, number: int) -> None:
    """A stray quote would swallow the rows below it into one cell."""
    for position, cell in enumerate(row):
        inner = cell.split("\n")[1:]
        if any(line.count(separator) >= max(1, position, len(row) - 2) for line in inner):
            raise DataError(
                f"Line {number} opens a quote that runs on into the rows below. Close it or remove it."
            )


def _separator(text: str) -> str:
    """The separator that gives the most rows one length."""
    head = "".join(islice((line for line in _lines(text) if line.strip()), 200))
    share, rows = {}, {}
    for separator in _SEPARATORS + " ":
        split = [row for _, row in _rows(head, separator, strict=False)] or [[]]
        width, times = max(Counter(map(len, split)).items(), key=lambda pair: pair[::-1])
        share[separator] = times / len(split) if width > 1 else 0.0
        rows[separator] = split[[len(row) for row in split].index(width) :]
        # Quotes that are left over show that this is not what parts the quoted cells.
        share[separator] /= 1 + any(cell.endswith('"') or '",' in cell for cell in rows[separator][0])
    best = max(_SEPARATORS, key=share.__getitem__)
    if share[" "] > share[best]:
        regular_tabs = share["\t"] and len({len(row) for row in rows["\t"]}) == 1
        in_first_row = share[best] and any(best in cell for cell in rows[" "][0])
        worded = share[best] and best != "\t" and any(c.isalpha() for cell in rows[best][0] for c in cell)
        # Histories with commas in them, under a header that has none.
        worded = worded and not any(key(cell) in HISTORY_NAMES for cell in rows[" "][0])
        if not (regular_tabs or in_first_row or (worded and " " not in rows[best][0][0].strip())):
            return " "
    if share[best]:
        return best
    # One column: a comma within it is a decimal mark, unless the first line has one too.
    return next((s for s in _SEPARATORS if s in head.partition("\n")[0]), "\t")
