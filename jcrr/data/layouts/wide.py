"""A row for each animal, or each history, and a column for each occasion."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from jcrr.data.encounters import Encounters
from jcrr.data.layouts.ch import beside_histories
from jcrr.data.options import PAIRED
from jcrr.data.reading.assemble import assemble
from jcrr.data.reading.covariates import age_column
from jcrr.data.reading.histories import interpret
from jcrr.data.reading.occasion_cells import holds_codes, join_cells, symbols_of
from jcrr.data.reading.source import Source
from jcrr.data.reading.timeline import Timeline, from_times, parse_times, split_heading
from jcrr.data.tables.column import Column
from jcrr.data.tables.table import key, names_a_tag
from jcrr.display import listed, quoted
from jcrr.errors import DataError

OPTIONS = {"coding", "histories", "id", "freq", "covariates", "codes", "where"}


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
    if table.has_header and not options.histories:
        _check_neighbours(columns, source)
    tagged = any(names_a_tag(column.name) and column.cell(-1) for column in table.columns)
    if not tagged and _ends_with_sums(columns):
        notes.doubt(
            f"{table.places[-1]} holds the sum of each occasion, and was left out as a row of totals."
        )
        source.table = table.take(slice(-1))
        return read(source)
    timeline = None
    if table.has_header and options.coding not in PAIRED:
        columns, timeline = _in_time_order(columns, source)
    unstated = not (table.has_header or options.layout or options.histories or options.given("freq"))
    if (
        unstated
        and len(table) > 2
        and columns[-1] is table.columns[-1]
        and not {"0", *options.symbols_for("unseen")} & set(symbols_of(columns[-1]))
    ):
        raise DataError(
            "The table has no header, and its last column has no 0, so it may count animals. "
            'Give freq=-1 if it does, or layout="wide" if it is an occasion.'
        )
    codes = join_cells(columns, source)
    rest, counts = beside_histories(source, columns, codes)
    histories = interpret(codes, source, may_be_pairs=not table.has_header)
    return assemble(source, histories, rest, counts, timeline=timeline)


def _check_neighbours(occasions: list[Column], source: Source) -> None:
    """A slip in one heading would turn its occasion into a covariate."""
    columns = source.table.columns
    first, last = columns.index(occasions[0]), columns.index(occasions[-1])
    stems = Counter(re.sub(r"\d", "", key(column.name)) for column in columns)
    for position in range(max(first - 1, 0), min(last + 2, len(columns))):
        column, between = columns[position], first < position < last
        alone = stems[re.sub(r"\d", "", key(column.name))] == 1
        if (
            column in occasions
            or not alone
            or not holds_codes(column)
            or not {"0", "1"} & set(symbols_of(column))
        ):
            continue
        fault = (
            f"Column {quoted(column.name)} looks like the occasions beside it, but is not headed like them."
        )
        remedy = "Correct its heading, or list the occasions in `histories`."
        if between:
            raise DataError(f"{fault} {remedy}")
        if re.search(r"\d", column.name):
            source.notes.doubt(f"{fault} It was taken as a covariate. {remedy}")


def _ends_with_sums(columns: list[Column]) -> bool:
    if len(columns[0].codes) < 3 or not any(column.parsed[0][column.codes[-1]] > 1 for column in columns):
        return False
    cells = (np.nan_to_num(column.parsed[0])[column.codes] for column in columns)
    return all(one[:-1].sum() == one[-1] and one[:-1].max() <= 1 for one in cells)


def occasion_columns(source: Source) -> list[Column]:
    table, options = source.table, source.options
    if options.histories:
        return [table.column(name, "histories") for name in options.histories]
    taken = [table.column(getattr(options, name), name) for name in ("id", "freq") if options.given(name)]
    age = age_column(table, options) if table.has_header else None
    columns = table.without(*taken, age).columns
    if not table.has_header:
        return _longest_run(columns[: len(columns) - len(options.covariates)], options.codes)
    families: dict[str, list[Column]] = defaultdict(list)
    for column in columns:
        if parts := split_heading(column.name):
            families[key(parts[0])].append(column)
    numbered = [f for f in families.values() if len(f) > 1]
    coded = [f for f in numbered if 2 * sum(map(holds_codes, f)) >= len(f)]
    if len(coded) > 1 and options.coding in PAIRED:
        return _longest_run([column for column in columns if any(column in family for family in coded)])
    if len(coded) > 1:
        coded = [f for f in coded if any("0" in symbols_of(column) for column in f)] or coded
    if len(coded) > 1:
        starts = listed(quoted(family[0].name) for family in coded)
        raise DataError(f"The occasions could be the columns from any of {starts}. List them in `histories`.")
    if not coded and (options.coding == "states" or options.codes) and len(numbered) == 1:
        return numbered[0]
    if coded:
        if families.get("v") is coded[0] or families.get("column") is coded[0]:
            return _longest_run(coded[0], options.codes)
        return coded[0]
    run = _longest_run(
        [c for c in columns if not names_a_tag(c.name) and key(c.name) not in ("sex", "freq")], options.codes
    )
    if len(run) > 2 or (run and options.layout):
        source.notes.doubt(
            f"The occasions were taken to be {listed((quoted(c.name) for c in run), 30)}, in that order. "
            "List them in `histories` to confirm or correct that."
        )
        return run
    return []


def _longest_run(columns: list[Column], codes: Collection[str] = ()) -> list[Column]:
    runs: list[list[Column]] = [[]]
    for column in columns:
        # A column of letters with no 0, such as a sex, is no occasion.
        if holds_codes(column) and not all(
            symbol.isalpha() and symbol not in codes for symbol in symbols_of(column)
        ):
            runs[-1].append(column)
        else:
            runs.append([])
    longest = max(runs, key=len)
    if any(len(run) > 1 and run is not longest for run in runs) or _broken(longest, columns, codes):
        position = (
            columns.index(longest[-1]) + 1 if longest[0] is columns[0] else columns.index(longest[0]) - 1
        )
        column = columns[position]
        column.refuse(
            [len(symbol) > 1 for symbol in symbols_of(column)[:1000]] + [False] * (len(column.values) - 1000),
            " among the occasions, and is no code. Correct it, or list the occasions in `histories`.",
        )
    return longest


def _broken(longest: list[Column], columns: list[Column], codes: Collection[str]) -> bool:
    """A neighbour of the run is nearly all zeros and ones, so one slip must have cut it off."""
    if not longest:
        return False
    edges = columns.index(longest[0]) - 1, columns.index(longest[-1]) + 1
    neighbours = [columns[i] for i in edges if 0 <= i < len(columns) and len(columns[i].values) < 70]
    usual = [symbol for column in longest for symbol in symbols_of(column)] if codes else ["0", "1"]
    return any(
        {"0", *codes} & set(symbols_of(c)) and np.isin(symbols_of(c), usual)[c.codes].mean() > 0.7
        for c in neighbours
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
