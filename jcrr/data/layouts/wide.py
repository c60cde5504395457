"""A row for each animal, or each history, and a column for each occasion."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from jcrr.data.assemble import assemble
from jcrr.data.column import NUMBER, Column, number_text
from jcrr.data.encounters import Encounters
from jcrr.data.histories import Codes, check_states, interpret
from jcrr.data.layouts.ch import beside_histories
from jcrr.data.notes import counted, listed, quoted
from jcrr.data.source import Source
from jcrr.data.table import check_size, key, names_a_tag
from jcrr.data.timeline import Timeline, from_times, parse_times, split_heading
from jcrr.errors import DataError

OPTIONS = {"coding", "histories", "id", "freq", "covariates"}

_WORDS = {"true": "1", "false": "0", "yes": "1", "no": "0"}
_BLANK = ""


def recognises(source: Source) -> bool:
    return len(occasion_columns(source)) > 1


def read(source: Source) -> Encounters:
    table, options, notes = source.table, source.options, source.notes
    columns = occasion_columns(source)
    if len(columns) < 2:
        raise DataError(
            f"No columns of occasions were found among {listed(map(quoted, table.names))}. "
            "List them in `histories`."
        )
    timeline = None
    if table.has_header and options.coding != "ld":
        columns, timeline = _in_time_order(columns, source)
    unstated = not (table.has_header or options.layout or options.histories or options.given("freq"))
    if unstated and len(table) > 2 and columns[-1] is table.columns[-1] and "0" not in _symbols(columns[-1]):
        raise DataError(
            "The table has no header, and its last column has no 0, so it may count animals. "
            'Give freq=-1 if it does, or layout="wide" if it is an occasion.'
        )
    rest, counts = beside_histories(source, columns)
    histories = interpret(
        join_cells(columns, source), options.coding, notes, may_be_pairs=not table.has_header
    )
    return assemble(source, histories, rest, counts, timeline=timeline)


def occasion_columns(source: Source) -> list[Column]:
    table, options = source.table, source.options
    if options.histories:
        return [table.column(name, "histories") for name in options.histories]
    taken = [table.column(getattr(options, name), name) for name in ("id", "freq") if options.given(name)]
    age = table.column(options.age, "age") if isinstance(options.age, str) else None
    columns = table.without(*taken, age).columns
    if not table.has_header:
        return _longest_run(columns[: len(columns) - len(options.covariates)])
    families: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        if parts := split_heading(column.name):
            families[key(parts[0])].append(column)
    numbered = [f for f in families.values() if len(f) > 1]
    coded = [f for f in numbered if 2 * sum(map(_holds_codes, f)) >= len(f)]
    if len(coded) > 1:
        coded = [f for f in coded if any("0" in _symbols(column) for column in f)] or coded
    if len(coded) > 1:
        starts = listed(quoted(family[0].name) for family in coded)
        raise DataError(f"The occasions could be the columns from any of {starts}. List them in `histories`.")
    if not coded and options.coding == "states" and len(numbered) == 1:
        return numbered[0]
    if coded:
        if families.get("v") is coded[0] or families.get("column") is coded[0]:
            return _longest_run(coded[0])
        return coded[0]
    run = _longest_run([c for c in columns if not names_a_tag(c.name) and key(c.name) not in ("sex", "freq")])
    if len(run) > 2 or (run and options.layout):
        source.notes.doubt(
            f"The occasions were taken to be {listed((quoted(c.name) for c in run), 30)}, in that order. "
            "List them in `histories` to confirm or correct that."
        )
        return run
    return []


def _symbols(column: Column) -> list[str]:
    """Each distinct cell as a code: 1.0 and TRUE are 1, and any missing value but a dot is blank."""
    symbols = []
    for text, absent in zip(column.texts, column.absent, strict=True):
        if NUMBER.fullmatch(text) and (len(text) == 1 or not text.isdigit()):
            text = number_text(float(text.replace(",", ".")))
        text = _WORDS.get(text.lower(), text)
        symbols.append(_BLANK if (absent and text != ".") or text == "-" else text)
    return symbols


def _holds_codes(column: Column) -> bool:
    return len(column.values) < 70 and all(len(symbol) <= 1 for symbol in _symbols(column))


def _longest_run(columns: list[Column]) -> list[Column]:
    runs: list[list[Column]] = [[]]
    for column in columns:
        # A column of letters with no 0, such as a sex, is no occasion.
        if _holds_codes(column) and not all(symbol.isalpha() for symbol in _symbols(column)):
            runs[-1].append(column)
        else:
            runs.append([])
    longest = max(runs, key=len)
    if any(len(run) > 1 and run is not longest for run in runs) or _broken(runs, longest, columns):
        position = (
            columns.index(longest[-1]) + 1 if longest[0] is columns[0] else columns.index(longest[0]) - 1
        )
        column = columns[position]
        column.refuse(
            [len(symbol) > 1 for symbol in _symbols(column)[:1000]] + [False] * (len(column.values) - 1000),
            " among the occasions, and is no code. Correct it, or list the occasions in `histories`.",
        )
    return longest


def _broken(runs: list[list[Column]], longest: list[Column], columns: list[Column]) -> bool:
    """A neighbour of the run is nearly all zeros and ones, so one slip must have cut it off."""
    if not longest:
        return False
    edges = columns.index(longest[0]) - 1, columns.index(longest[-1]) + 1
    neighbours = [columns[i] for i in edges if 0 <= i < len(columns) and len(columns[i].values) < 70]
    return any(
        "0" in _symbols(c) and np.isin(_symbols(c), ["0", "1"])[c.codes].mean() > 0.7 for c in neighbours
    )


def _in_time_order(columns: list[Column], source: Source) -> tuple[list[Column], Timeline | None]:
    parts = [part for column in columns if (part := split_heading(column.name))]
    if len(parts) < len(columns) or len({key(stem) for stem, _ in parts}) > 1:
        return columns, None
    times = parse_times([time for _, time in parts], source.options, "In the header")
    order = sorted(range(len(times)), key=times.__getitem__)
    for one, other in pairwise(order):
        if times[one] == times[other]:
            raise DataError(
                f"The columns {quoted(columns[one].name)} and {quoted(columns[other].name)} are for the "
                "same occasion. Rename one, or merge them."
            )
    timeline = from_times([times[i] for i in order], source.options)
    if order not in (sorted(order), sorted(order, reverse=True)):
        source.notes.doubt(f"The columns were out of order, and were sorted: {listed(timeline.labels, 30)}.")
    counting = timeline.labels == tuple(range(1, len(order) + 1)) or key(parts[0][0]) in ("v", "column")
    if not counting and not timeline.unit and len(set(timeline.intervals)) > 1:
        source.notes.add("The intervals are the differences between the numbers in the header.")
    return [columns[i] for i in order], None if counting else timeline


def join_cells(columns: list[Column], source: Source) -> Codes:
    """A column for each occasion as codes."""
    check_size(len(columns[0].codes), len(columns))
    written = [_symbols(column) for column in columns]
    for column, own in zip(columns, written, strict=True):
        if source.options.coding != "states":
            column.refuse(
                [len(symbol) > 1 or not (symbol.isalnum() or symbol in ".") for symbol in own],
                ', which is no code: use 0 and 1. For states with longer names, give coding="states".',
            )
    symbols = sorted({symbol for own in written for symbol in own})
    check_states([symbol for symbol in symbols if symbol not in ("0", ".", _BLANK)])
    cells = np.empty((len(columns[0].codes), len(columns)), dtype=np.uint8, order="F")
    for position, (column, own) in enumerate(zip(columns, written, strict=True)):
        cells[:, position] = np.array([symbols.index(symbol) for symbol in own], dtype=np.uint8)[column.codes]
    if source.options.coding != "states":
        for pair in ({"Y": "1", "N": "0"}, {"T": "1", "F": "0"}, {"X": "1", "0": "0"}):
            if {symbol.upper() for symbol in symbols} - {".", _BLANK} <= set(pair):
                symbols = [pair.get(symbol.upper(), symbol) for symbol in symbols]
    codes = Codes(np.ascontiguousarray(cells), symbols, columns[0].places)
    return _without_blanks(codes, source) if _BLANK in symbols else codes


def _without_blanks(codes: Codes, source: Source) -> Codes:
    symbols, notes = list(codes.symbols), source.notes
    if "0" not in symbols:
        notes.add("No occasion holds a 0, so empty cells were taken as not seen.")
        return Codes(codes.cells, [symbol or "0" for symbol in symbols], codes.places)
    blank = codes.among(_BLANK)
    marked = np.logical_or.accumulate(~codes.among("0", ".", _BLANK), axis=1)
    whole_column = blank.all(axis=0)
    if (doubtful := blank & marked & ~whole_column).any():
        notes.doubt(
            f"{codes.places[doubtful.any(axis=1).argmax()]} has an occasion with a missing value. "
            f"{counted(int(doubtful.sum()), 'such cell')} taken as not sampled, which is not the same as "
            "not seen. Write 0 for not seen, or a dot for not sampled."
        )
    # Before an animal is marked, the two come to the same.
    cells = np.where(blank & ~marked & ~whole_column, np.uint8(symbols.index("0")), codes.cells)
    return Codes(cells, [symbol or "." for symbol in symbols], codes.places)
