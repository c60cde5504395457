"""The `nest survival` and `known fate` blocks of an .inp file, one for each group."""

from dataclasses import replace

import numpy as np

from jcrr.data.encounters import Encounters
from jcrr.data.fields import KNOWN_FATE
from jcrr.data.known_fates import from_pairs
from jcrr.data.layouts import nests
from jcrr.data.layouts.mark_run import BLOCK, Instructions
from jcrr.data.layouts.records import gather_records, written_tags
from jcrr.data.reading.assemble import assemble
from jcrr.data.reading.groups import name_groups
from jcrr.data.reading.histories import Histories
from jcrr.data.tables.header import Row
from jcrr.data.tables.table import Table, check_size
from jcrr.display import counted
from jcrr.errors import DataError

_NEST_FIELDS = ("FirstFound", "LastPresent", "LastChecked", "Fate", "Freq")


def read_nests(records: list[Row], instructions: Instructions) -> Encounters:
    source = instructions.source
    table, group, groups = _blocks(records, instructions)
    names = [*_NEST_FIELDS, *map(str, source.options.covariates)]
    if len(table.columns) != len(names):
        raise DataError(
            f"{table.places[0]} has {counted(len(table.columns), 'field')}, but a nest has {len(names)}: "
            f"{', '.join(names)}. Name any columns after the count in `covariates`."
        )
    columns = [replace(column, name=name) for column, name in zip(table.columns, names, strict=True)]
    rest = source.prepared(written_tags(source, Table(columns[5:], table.places)))
    return nests.from_columns(source, columns[:4], columns[4], rest, groups, group)


def read_known_fates(records: list[Row], instructions: Instructions) -> Encounters:
    """A row for each interval: the animals followed, and those of them that died."""
    source = instructions.source
    table, group, groups = _blocks(records, instructions)
    sizes = np.bincount(group)
    if len(table.columns) != 2 or len(set(sizes)) > 1:
        raise DataError(
            "Each known fate block needs a row for each interval, with the number followed and the number "
            "dead."
        )
    followed, dead = (column.counts() for column in table.columns)
    if (wrong := (dead < 0) | (dead > followed)).any():
        raise DataError(
            f"{table.places[wrong.argmax()]}: the number dead must be from 0 to the number followed."
        )
    n_intervals = int(sizes[0])
    check_size(2 * len(table), n_intervals + 1)
    instructions.set_intervals(n_intervals)
    interval = np.zeros(len(table), int)
    interval[np.argsort(group, kind="stable")] = np.tile(np.arange(n_intervals), len(sizes))
    row, died = np.nonzero(counts := np.column_stack([followed - dead, dead]))
    at_risk = interval[row, None] == np.arange(n_intervals)
    events, unsampled, unsearched, removed = from_pairs(at_risk, at_risk & (died == 1)[:, None])
    source.notes.add(
        "The file has only totals, so an animal is counted anew in each interval, and `Age` and `cohort` do "
        "not follow it."
    )
    return assemble(
        source,
        Histories(events, unsampled, unsearched, KNOWN_FATE, removed=removed),
        Table([], table.places.take(row)),
        counts[row, died, None] * (group[row, None] == np.arange(len(sizes))),
        groups=groups,
    )


def _blocks(records: list[Row], instructions: Instructions) -> tuple[Table, np.ndarray, dict]:
    """The rows of all blocks, each row's group, and the groups' levels."""
    rows, numbers, kinds = [], [], set()
    for line, fields in records:
        if opening := BLOCK.match(" ".join(fields)):
            kinds.add(opening[1].lower())
            if opening.end() < len(opening.string) or len(kinds) > 1:
                raise DataError(f"Line {line} must open a block like the first, and end with a semicolon.")
            number = int(opening[2])
        else:
            rows.append((line, fields))
            numbers.append(number)
    if not rows:
        raise DataError("The file's blocks have no rows of data.")
    used, group = np.unique(numbers, return_inverse=True)
    labels = {i: instructions.labels[n] for i, n in enumerate(used.tolist(), 1) if n in instructions.labels}
    source = instructions.source
    return gather_records(iter(rows), source), group, name_groups(source, len(used), labels)
