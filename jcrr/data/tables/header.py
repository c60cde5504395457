"""Find a table among rows of cells: below its titles, above its totals, with or without a header."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from jcrr.data.notes import Notes
from jcrr.data.options import Options
from jcrr.data.tables.column import MISSING, NUMBER, Column, clean
from jcrr.data.tables.table import (
    HISTORY_NAMES,
    NEST_NAMES,
    RELEASED_NAMES,
    TIME_NAMES,
    Table,
    gather,
    key,
    names_a_tag,
)
from jcrr.display import counted, quoted
from jcrr.errors import DataError

Row = tuple[int, list[str]]

_TOTAL = re.compile(r"(grand |column )?(totals?|sums?|mean|average)\b.{0,20}|m\(?j\)?", re.IGNORECASE)
_UNIT = re.compile(r"([(\[][^\d].*[)\]]|[kmc]?[gm]|%|\xb0[CF]|days|years|-+)")
_HISTORY = re.compile(r"[A-Z.]*0[0-9A-Z.]*|1[012.]{2,}")
_ROW_NAMES = re.compile(r"|unnamed: 0|\.\.\.1", re.IGNORECASE)


def find_table(
    rows: Iterable[Row], options: Options, notes: Notes, *, word: str = "Line", spaced: bool = False
) -> Table:
    """`spaced` says that only spaces part the cells, so that a short row has no telling which it lacks."""
    filled = (row for row in rows if "".join(row[1]).strip())
    top = list(islice(filled, 300))
    if not top:
        raise DataError("There are no rows of data.")
    cells = [[clean(cell) for cell in row] for _, row in top]
    known = HISTORY_NAMES | RELEASED_NAMES | NEST_NAMES | {key(name) for name in options.columns} | {"h:"}
    first = _first_row(cells, [number for number, _ in top], known)
    if first:
        notes.add(f"{counted(first, 'row')} above the table, from {quoted(_start(cells[0]))}, left out.")
    has_header = options.header
    if has_header is None:
        has_header = _is_header(cells[first], cells[first + 1 :], known)
    names, body = cells[first], top[first + has_header :]
    if has_header and body and all(len(row) == len(names) + 1 for _, row in body):
        # R leaves its row names without a heading. A separator that ends each row looks the same.
        firsts = {row[0] for _, row in body}
        lasts = "".join(row[-1] for _, row in body)
        if lasts.strip() and len(firsts) == len(body) and not _starts_with_own_name(names, cells[-1]):
            names = ["", *names]
    if has_header and len(body) > 1 and _is_units(cells[first + 1], cells[first + 2]):
        notes.doubt(f"{word} {body[0][0]} was left out as a row of units. If it is data, write NA in it.")
        body = body[1:]
    width = len(names) if has_header else max(len(row) for _, row in body)
    table, lengths = gather(_no_longer(chain(body, filled), width, word), width, word)
    if has_header:
        table = replace(
            table, columns=[replace(c, name=n) for c, n in zip(table.columns, names, strict=True)]
        )
    table = without_margins(replace(table, has_header=bool(has_header)), notes)
    needed = max(i + 1 for i, name in enumerate(names) if name)
    if (short := lengths[: len(table)] < needed).any():
        fault = f"{table.places[short.argmax()]} has {counted(lengths[short.argmax()], 'cell')}, not {needed}"
        if spaced or not has_header:
            raise DataError(f"{fault}. Complete it, with NA for a missing value, or delete it.")
        notes.doubt(f"{fault}. The cells at its end were taken as missing.")
    return table


def without_margins(table: Table, notes: Notes) -> Table:
    """Set aside empty columns, row names and a last row of totals."""
    columns = [c for c in table.columns if (table.has_header and not _unnamed(c)) or any(c.texts)]
    if not columns:
        raise DataError("There are no rows of data.")
    inner = table.columns[table.columns.index(columns[0]) : table.columns.index(columns[-1]) + 1]
    if not table.has_header and len(inner) > len(columns):
        notes.doubt(
            "An empty column between others was left out. If it is an unsampled occasion, fill it with dots."
        )
    table = replace(table, columns=columns)
    while len(table) > 1:
        last = [(c, str(c.values[c.codes[-1]]).strip()) for c in table.columns]
        column, start = next(((c, text) for c, text in last if text), last[0])
        if not _TOTAL.fullmatch(start) or np.count_nonzero(column.codes == column.codes[-1]) > 1:
            break
        tell = notes.add if "total" in start.lower() else notes.doubt
        tell(f"{table.places[-1]}, which starts with {quoted(start)}, was left out as a row of totals.")
        table = table.take(slice(-1))
    first = table.columns[0]
    if table.has_header and len(table.columns) > 1 and _unnamed(first) and len(first.values) == len(table):
        table = replace(table.without(first), row_names=replace(first, name="row names"))
    columns = [replace(c, name=f"column{i + 1}") if _unnamed(c) else c for i, c in enumerate(table.columns)]
    return replace(table, columns=columns)


def _unnamed(column: Column) -> bool:
    return bool(_ROW_NAMES.fullmatch(column.name) or re.fullmatch(r"Unnamed: \d+", column.name))


def _is_units(row: list[str], below: list[str]) -> bool:
    over_numbers = [cell for cell, other in zip(row, below, strict=False) if NUMBER.fullmatch(other)]
    digits = any(c.isdigit() for cell in row if not _UNIT.fullmatch(cell) for c in cell)
    return any(map(_UNIT.fullmatch, over_numbers)) and not digits


def _start(row: list[str]) -> str:
    return next((cell for cell in row if cell), "")


def _starts_with_own_name(names: list[str], row: list[str]) -> bool:
    """The first name plainly belongs to the first cell, so a surplus cell is not a row name."""
    return key(names[0]) in HISTORY_NAMES and len(row[1]) < len(row[0]) and row[0][:1] in "01"


def _no_longer(rows: Iterable[Row], width: int, word: str) -> Iterator[Row]:
    for number, row in rows:
        if len(row) > width and "".join(row[width:]).strip():
            raise DataError(
                f"{word} {number} has {len(row)} cells, but the table has {counted(width, 'column')}. Put "
                "quotes round a value that holds the separator, such as a number with a decimal comma."
            )
        yield number, row


def _first_row(cells: list[list[str]], numbers: list[int], known: frozenset[str]) -> int:
    """The first row that is no title. Only rows without the look of data can be passed over."""
    # R leaves the cell above its row names empty.
    sizes = [sum(map(bool, row)) + (not row[0] and all(row[1:])) for row in cells]
    usual = sorted(sizes[len(sizes) // 2 :])[len(sizes) // 4]
    titles = 0
    while titles < min(len(cells) - 1, 40) and not _looks_like_data(cells[titles]):
        titles += 1
    wide = [i for i in range(titles + 1) if sizes[i] >= max(usual - 1, min(2, usual))]
    headers = [i for i in wide if _is_header(cells[i], cells[max(i + 1, titles) :], known)]

    def merit(i: int) -> tuple[int, ...]:
        keys = _headings(cells[i], cells[i + 1 :])
        familiar = sum(name in known or name in TIME_NAMES or names_a_tag(name) for name in keys)
        joined = numbers[i + 1 : i + 2] == [numbers[i] + 1]
        full = sizes[i] >= usual or bool(keys & known) or familiar > 1
        return full, familiar, bool(keys & known), sizes[i], joined, len(keys)

    return max(headers, key=merit) if headers else next(iter(wide), 0)


def _headings(row: list[str], body: list[list[str]]) -> set[str]:
    """The row's cells as names. `Marked` or `CH` above other words is a value like them, and no heading."""
    found = set()
    for position, cell in enumerate(row):
        name = key(cell)
        if name in RELEASED_NAMES | HISTORY_NAMES and _looks_like_data(row):
            below = [other[position] for other in body if position < len(other) and other[position]]
            if 2 * sum(not any(map(str.isdigit, other)) for other in below) > len(below):
                continue
        found.add(name)
    return found


def _looks_like_data(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if not filled or filled[0].endswith(":") or filled[0].startswith("# "):
        return False
    coded = [bool(NUMBER.fullmatch(cell) or _HISTORY.fullmatch(cell)) for cell in filled]
    return coded[0] or sum(coded) >= 2 or (len(filled) >= 3 and any(coded))


def _is_header(row: list[str], body: list[list[str]], known: frozenset[str]) -> bool:
    if _headings(row, body) & known:
        return True
    below = [{other[i] for other in body if i < len(other)} - {""} for i in range(len(row))]
    pairs = [(cell, rest) for cell, rest in zip(row, below, strict=True) if cell and rest]
    if not pairs:
        return not any(map(NUMBER.fullmatch, row)) and not any(map(_HISTORY.fullmatch, row))
    over_codes = [(cell, rest) for cell, rest in pairs if all(len(other) == 1 for other in rest)]
    heads = [cell for cell, _ in over_codes]
    if len(heads) >= 2 and heads == [str(i + 1) for i in range(len(heads))]:
        return not any(heads[-1] in rest for _, rest in over_codes)
    if len(heads) >= 2 and set(heads) <= set("0123456789."):
        return False
    if heads.count("0") + heads.count("1") >= 2 and len(set(heads)) < len(heads):
        return False
    if sum(len(cell) > 1 and cell.lower() not in MISSING for cell in heads) >= 2:
        return True
    if any(_HISTORY.fullmatch(cell) and len(cell) in map(len, rest) for cell, rest in pairs):
        return False
    words = [not NUMBER.fullmatch(cell) and cell.lower() not in MISSING for cell, _ in pairs]
    new = [word and cell not in rest for word, (cell, rest) in zip(words, pairs, strict=True)]
    numeric = [2 * sum(bool(NUMBER.fullmatch(other)) for other in rest) > len(rest) for _, rest in pairs]
    return all(new) or any(map(names_a_tag, row)) or any(a and b for a, b in zip(new, numeric, strict=True))
