"""The headed format of U-CARE and E-SURGE: columns marked H:, S:, RC:, COV: and $COV:."""

import re
from dataclasses import replace

import numpy as np

from jcrr.data.encounters import Encounters
from jcrr.data.reading.assemble import assemble
from jcrr.data.reading.codes import split_strings
from jcrr.data.reading.groups import name_groups
from jcrr.data.reading.histories import interpret
from jcrr.data.reading.occasion_cells import join_cells
from jcrr.data.reading.source import Source
from jcrr.data.tables.column import Column
from jcrr.data.tables.decoding import without_comments
from jcrr.errors import DataError

OPTIONS = {"coding", "groups", "id", "codes", "where"}

_HEADING = re.compile(r"(\$?COV|H|S|RC)\s*:\s*(.*)", re.IGNORECASE)


def recognises(source: Source) -> bool:
    if not source.text:
        return any(name.upper().startswith("H:") for name in source.table.names)
    head = "\n".join(without_comments(source.text[:200_000]).lstrip().split("\n", 40)[:40])
    above_data = re.split(r'(?m)^[ "]*\d', head, maxsplit=1)[0]
    return bool(re.search(r'(^|[\s,;"])H:\w*($|[\s,;"])', above_data, re.IGNORECASE))


def read(source: Source) -> Encounters:
    if source.text:
        source.content = without_comments(source.text)
    table = source.table
    kinds: dict[str, list[Column]] = {"H": [], "S": [], "RC": []}
    rest = []
    for column in table.columns:
        found = _HEADING.fullmatch(column.name)
        kind, name = (found[1].upper(), found[2]) if found else ("", column.name)
        if kind in kinds:
            kinds[kind].append(column)
        else:
            order = (column.order or ()) if kind == "$COV" else column.order
            rest.append(replace(column, name=name or "group", order=order))
    if not kinds["H"]:
        raise DataError("The headed format needs a header in which `H:` marks the histories.")
    first, *others = kinds["H"]
    codes = join_cells(kinds["H"], source) if others else split_strings(first, source)
    counts = np.column_stack([column.counts() for column in kinds["S"]] or [np.ones(len(table), np.int64)])
    for column in kinds["RC"]:
        counts = np.where(column.counts("a mark of removal")[:, None] != 0, -np.abs(counts), counts)
    labels = {i: name for i, c in enumerate(kinds["S"], 1) if (name := c.name.partition(":")[2].strip())}
    groups = name_groups(source, counts.shape[1], labels)
    # U-CARE has no live-dead pairs.
    histories = interpret(codes, source, may_be_pairs=False)
    return assemble(source, histories, replace(table, columns=rest), counts, groups=groups)
