"""The records of an .inp file as a table."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
import pandas as pd

from jcrr.data.reading.source import Source
from jcrr.data.tables.column import Column
from jcrr.data.tables.header import Row
from jcrr.data.tables.table import Table, gather, spelled
from jcrr.data.writing.record import damaged
from jcrr.display import counted, quoted
from jcrr.errors import DataError


def gather_records(records: Iterator[Row], source: Source) -> Table:
    top = list(islice(records, 300))
    width = Counter(sorted(len(fields) for _, fields in top)).most_common(1)[0][0]
    return spelled(gather(_of_width(chain(top, records), width), width, "Line")[0], source.options)


def written_tags(source: Source, table: Table) -> Table:
    """`write` puts each tag in a comment before its history, as MARK's users do."""
    if not (source.record and source.record.options.get("id")):
        return table
    codes, tags = pd.factorize(np.array(re.findall(r"(?m)^/\* (\S*) \*/ +\S", source.text), dtype=object))
    if len(codes) != len(table):
        raise damaged()
    return replace(table, columns=[Column("id", codes, tags, table.places), *table.columns])


def _of_width(records: Iterator[Row], width: int) -> Iterator[Row]:
    for line, fields in records:
        if len(fields) != width:
            remedy = "End each record with a semicolon, and put any other text between /* and */."
            raise DataError(
                f"Line {line}: the record {quoted(' '.join(fields))} has {counted(len(fields), 'field')}, "
                f"but most have {width}. {remedy if len(fields) > width else 'Complete it or delete it.'}"
            )
        yield line, fields
